//! With the `dpdk` feature, compiles the C shim against the system's DPDK.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    #[cfg(feature = "dpdk")]
    if let Err(cause) = build_shim() {
        println!("cargo::error={cause}");
        println!(
            "cargo::error=the `dpdk` feature needs DPDK 22.11 or later: install it (Debian, \
             Ubuntu: `apt install libdpdk-dev pkg-config`; Fedora: `dnf install dpdk-devel`), or \
             set PKG_CONFIG_PATH to the directory of your libdpdk.pc"
        );
    }
}

#[cfg(feature = "dpdk")]
fn build_shim() -> Result<(), String> {
    const SHIM: &str = "src/dpdk/driver/shim.c";
    println!("cargo::rerun-if-changed={SHIM}");

    // Shared, DPDK loads its drivers itself. Static, the linker would drop them as unused.
    let mut wanted = pkg_config::Config::new();
    wanted.atleast_version("22.11").statik(false);
    let missing = |_| "pkg-config is missing, or finds no libdpdk that is new enough";
    let found = wanted.cargo_metadata(false).probe("libdpdk");
    let found = found.map_err(missing)?;
    // DPDK's inline functions are part of its ABI, so an upgrade must rebuild the shim.
    for directory in &found.include_paths {
        let version = directory.join("rte_build_config.h");
        if version.exists() {
            println!("cargo::rerun-if-changed={}", version.display());
        }
    }

    // The headers need flags such as -march, which the pkg-config crate does not hand on.
    let program = std::env::var_os("PKG_CONFIG").unwrap_or("pkg-config".into());
    let mut command = std::process::Command::new(program);
    let flags = command.args(["--cflags", "libdpdk"]).output();
    let flags = flags.map_err(|error| format!("cannot run pkg-config: {error}"))?;
    cc::Build::new()
        .file(SHIM)
        .flags(String::from_utf8_lossy(&flags.stdout).split_whitespace())
        .opt_level(3)
        .try_compile("optiq_dpdk")
        .map_err(|error| format!("cannot compile {SHIM}: {error}"))?;

    // The libraries must follow the shim on the linker's command line.
    let linked = wanted.cargo_metadata(true).probe("libdpdk");
    Ok(linked.map(drop).map_err(missing)?)
}
