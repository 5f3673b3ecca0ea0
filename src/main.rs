fn main() -> std::process::ExitCode {
    pawl::run()
}
