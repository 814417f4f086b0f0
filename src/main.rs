fn main() -> std::process::ExitCode {
    wbgen::main()
}
