//! The metronome, the in-flight table and the recorder. Makes no system call.
