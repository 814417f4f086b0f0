#[global_allocator]
static ALLOCATOR: wbgen::ExitWhenRefused = wbgen::ExitWhenRefused;

fn main() -> std::process::ExitCode {
    wbgen::main()
}
