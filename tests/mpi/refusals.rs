//! wbgen under a launcher, but not as one generator.

use std::process::Command;

fn wbgen(variable: &str, processes: &str, words: &str) -> (Option<i32>, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wbgen"));
    command.args(words.split(' ')).env_remove("WBGEN_TARGET").env(variable, processes);
    let end = command.output().unwrap();
    (end.status.code(), String::from_utf8_lossy(&end.stderr).into())
}

#[test]
fn a_launcher_never_gets_separate_tests() {
    for variable in ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"] {
        for words in ["--rate 10", "peak", "curve", "--resume absent.json"] {
            let (code, message) = wbgen(variable, "3", words);
            assert!(code == Some(2) && message.contains("Add --mpi"), "{words}: {message}");
        }
    }
}

#[test]
fn one_process_a_batch_script_and_commands_without_load_go_ahead() {
    assert_eq!(wbgen("OMPI_COMM_WORLD_SIZE", "1", "--rate 10 --dry-run").0, Some(0));
    assert_eq!(wbgen("SLURM_NTASKS", "3", "--rate 10 --dry-run").0, Some(0));
    assert_eq!(wbgen("OMPI_COMM_WORLD_SIZE", "3", "mix list").0, Some(0));
}

#[test]
#[cfg(not(feature = "mpi"))]
fn a_build_without_mpi_says_how_to_get_one() {
    let (code, message) = wbgen("OMPI_COMM_WORLD_SIZE", "3", "peak --mpi");
    assert!(code == Some(1) && message.contains("--features mpi"), "{message}");
}
