//! The fuzz targets on their seeds, which include every input that once found a fault.

use std::fs;

#[test]
fn every_seed_and_every_cut_of_it_is_handled() {
    for (name, target) in optiq_fuzz::TARGETS {
        let mut accepted = 0;
        for file in fs::read_dir(format!("{}/seeds/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap() {
            let seed = fs::read(file.unwrap().path()).unwrap();
            (0..seed.len()).for_each(|length| _ = target(&seed[..length]));
            accepted += usize::from(target(&seed));
        }
        assert!(accepted > 0, "no seed of {name} gets past its parser");
    }
}
