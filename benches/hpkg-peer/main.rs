//! Loads an index with the `hpkg` crate. Prints the seconds that it took and the peak memory in KB.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("usage: hpkg-peer INDEX")?;
    let start = std::time::Instant::now();
    let repository = hpkg::repository::Repository::load(path)?;
    let seconds = start.elapsed().as_secs_f64();
    let status = std::fs::read_to_string("/proc/self/status")?;
    let peak = status.split("VmHWM:").nth(1).and_then(|rest| rest.split_whitespace().next());
    println!("{seconds} {}", peak.ok_or("no VmHWM")?);
    std::mem::forget(repository);
    Ok(())
}
