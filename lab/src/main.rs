//! The `dumbnet` program.

fn main() -> std::process::ExitCode {
    dumbnet_lab::main()
}
