//! Saved results, drawn for people and for other programs. Measures nothing.
