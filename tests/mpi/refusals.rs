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
fn a_library_that_is_missing_or_no_mpi_is_named_with_the_way_to_give_another() {
    for (flag, cause) in [
        ("--mpi-library /absent/libmpi.so", "/absent/libmpi.so: cannot open"),
        ("--mpi-library=libc.so.6", "libc.so.6 is no library of MPI 3"),
    ] {
        let (code, message) = wbgen("PMI_SIZE", "3", &format!("peak --mpi {flag}"));
        assert!(code == Some(1) && message.contains(cause), "{message}");
        assert!(message.contains("--mpi-library FILE"), "{message}");
    }
}

#[test]
fn hosts_that_no_launcher_could_take_are_refused() {
    for (flags, code, cause) in [
        ("--hosts=-oProxyCommand=x", 2, "give names"),
        ("--hosts a,b;c", 2, "give names"),
        ("--hosts a,,b", 2, "give names"),
        ("--hosts n[1-4]", 2, "--hosts all"),
        ("--hosts all", 2, "needs a Slurm allocation"),
        ("--hosts a,b,a", 2, "has a twice"),
        ("--launcher mpirun", 2, "--hosts"),
        ("--hosts localhost", 1, "there is no mpirun here"),
        ("--hosts localhost --launcher /bin/true", 1, "give --mpi in place of --hosts"),
    ] {
        let (ended, message) = wbgen("PATH", "/absent", &format!("--rate 10 --dry-run {flags}"));
        assert!(ended == Some(code) && message.contains(cause), "{flags}: {message}");
    }
}
