//! What a user is told who cannot have RDMA. None of these gets as far as a connection.

use std::process::Command;

fn wbgen(words: &[&str], libraries: Option<&std::path::Path>) -> (Option<i32>, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wbgen"));
    command
        .args(words)
        .env_remove("WBGEN_TARGET")
        .envs(libraries.map(|it| ("LD_LIBRARY_PATH", it)));
    let end = command.output().unwrap();
    let text = String::from_utf8_lossy(&[end.stdout, end.stderr].concat()).into_owned();
    (end.status.code(), text.split_whitespace().collect::<Vec<_>>().join(" "))
}

#[test]
fn the_built_in_server_is_refused() {
    let (code, text) = wbgen(&["--transport", "rdma", "--rate", "10"], None);
    assert!(code == Some(2) && text.contains("--transport rdma needs a TARGET"), "{text}");
}

#[test]
fn a_library_that_does_not_load_is_named_with_its_package() {
    let libraries = tempfile::tempdir().unwrap();
    std::fs::write(libraries.path().join("libibverbs.so.1"), "no library").unwrap();
    let mount_line = "127.0.0.1:/srv /mnt nfs vers=4.1,proto=rdma,port=20049 0 0";
    for words in
        [&["check", "127.0.0.1:/srv", "--transport", "rdma"][..], &[mount_line, "--rate", "10"]]
    {
        let (code, text) = wbgen(words, Some(libraries.path()));
        assert_eq!(code, Some(1), "{text}");
        assert!(text.contains("RDMA needs the library libibverbs.so.1"), "{text}");
        assert!(text.contains("Install librdmacm1"), "{text}");
    }
}
