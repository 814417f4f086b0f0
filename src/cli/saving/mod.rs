//! Where and when a result is saved, how it is read and resumed, and the report files beside it.

pub mod enclosing_job;
mod growing_file;
pub mod inputs;
mod logs;
pub mod report_files;
pub mod result_destination;
pub mod result_json;
pub mod resume;
pub mod running_result;
pub mod writable_file;
