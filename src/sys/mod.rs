//! Thin wrappers around the operating system and the processor.
