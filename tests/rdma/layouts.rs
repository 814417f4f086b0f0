//! The C layouts that wbgen declares are those of the system's headers.

use std::process::Command;

#[test]
#[ignore = "needs cc, libibverbs-dev and librdmacm-dev"]
fn they_are_those_of_the_headers() {
    let compiles = |layouts: &[(String, usize)]| {
        let mut source = "#include <stddef.h>\n#include <rdma/rdma_cma.h>\n".to_owned();
        for (expression, value) in layouts {
            source += &format!("_Static_assert({expression} == {value}, \"{expression}\");\n");
        }
        let file = tempfile::Builder::new().suffix(".c").tempfile().unwrap();
        std::fs::write(&file, source).unwrap();
        let end = Command::new("cc").arg("-fsyntax-only").arg(file.path()).output().unwrap();
        if end.status.success() {
            Ok(())
        } else {
            Err(String::from_utf8_lossy(&end.stderr).into_owned())
        }
    };
    let mut layouts = wbgen::net::rdma::layouts();
    compiles(&layouts).unwrap_or_else(|message| panic!("{message}"));
    layouts[0].1 += 8;
    assert!(compiles(&layouts).is_err());
}
