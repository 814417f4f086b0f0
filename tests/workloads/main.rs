//! Workload descriptions: presets, files, overrides, imports and written data.

mod presets;
