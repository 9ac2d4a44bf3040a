//! The `optiq` program.

fn main() -> std::process::ExitCode {
    optiq::command_line(std::env::args_os())
}
