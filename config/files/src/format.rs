//! Names the formats that are not read, by their first bytes.

const UNPACK: &str = "unpack it first";
const SAVE: &str = "save its table as CSV";
const REPLAY: &str = "make it the `device` of a [[port]] with driver = \"pcap\", and simulate that";

/// How a file starts, what it then is, and what to do with it.
const FORMATS: [(&[u8], &str, &str); 20] = [
    (b"\x1f\x8b", "compressed with gzip", UNPACK),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd", UNPACK),
    (b"\xfd7zXZ", "compressed with xz", UNPACK),
    (b"BZh91AY", "compressed with bzip2", UNPACK),
    (b"\x04\x22\x4d\x18", "compressed with lz4", UNPACK),
    (
        b"PK\x03\x04",
        "a spreadsheet or a ZIP file",
        "save it as CSV",
    ),
    (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a", "an Excel workbook", SAVE),
    (b"\x93NUMPY", "a NumPy array", SAVE),
    (b"\x80\x04\x95", "a Python pickle", SAVE),
    (b"\x80\x05\x95", "a Python pickle", SAVE),
    (b"MATLAB 5.0 MAT-file", "a MATLAB file", SAVE),
    (b"MATLAB 7.3 MAT-file", "a MATLAB file", SAVE),
    (b"\x89HDF", "an HDF5 file", SAVE),
    (b"PAR1\x15", "a Parquet file", SAVE),
    (b"<?xml", "XML", SAVE),
    (b"?SNDlib", "in SNDlib's own format", SAVE),
    (b"\xd4\xc3\xb2\xa1\x02\0", "a capture", REPLAY),
    (b"\x4d\x3c\xb2\xa1\x02\0", "a capture", REPLAY),
    (b"\xa1\xb2\xc3\xd4\0\x02", "a capture", REPLAY),
    (b"\n\r\r\n", "a capture", REPLAY),
];

/// What a file is, and its cure. Bytes that are not UTF-8 may have been replaced already.
fn identify(file: &[u8]) -> Option<(&'static str, &'static str)> {
    const ENOUGH: usize = 32;
    let start = String::from_utf8_lossy(&file[..file.len().min(ENOUGH)]);
    let found = FORMATS
        .iter()
        .find(|(magic, ..)| start.starts_with(&*String::from_utf8_lossy(magic)));
    // A text may start with the same line ends as pcapng.
    let (_, name, cure) = found.filter(|(magic, ..)| magic[0] != b'\n' || start.contains('\0'))?;
    Some((name, cure))
}

pub fn check_is_table(file: &[u8]) -> Result<(), String> {
    identify(file).map_or(Ok(()), |(name, cure)| {
        Err(format!("this file is {name}; {cure}"))
    })
}

pub fn check_is_unpacked(file: &[u8]) -> Result<(), String> {
    match identify(file) {
        Some((name, UNPACK)) => Err(format!("it is {name}; {UNPACK}")),
        _ => Ok(()),
    }
}
