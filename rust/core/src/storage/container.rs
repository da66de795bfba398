//! A saved file's envelope: a signature, the format's version, and the content's length and CRC-32.

use crate::{Error, Result};

/// As in PNG, these bytes also show when a transfer as text has changed the file.
pub const SIGNATURE: &[u8; 8] = b"\x89LSM\r\n\x1a\n";
const VERSION: u32 = 2;

pub(crate) fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::InvalidInput(format!("it is damaged ({cause}); copy it again, or fit and save the model anew"))
}

/// For a cause that serde gives. An unknown choice may come from a later version.
pub(crate) fn unreadable(cause: &str) -> Error {
    if !cause.starts_with("unknown variant") {
        return damaged(cause);
    }
    Error::InvalidInput(format!(
        "it is damaged, or uses a feature that this version lacks ({cause}); upgrade lsm"
    ))
}

/// The header that goes before `content`.
pub fn header(content: &[u8]) -> Vec<u8> {
    let (length, checksum) = (content.len() as u64, crc32fast::hash(content));
    [&SIGNATURE[..], &VERSION.to_le_bytes(), &length.to_le_bytes(), &checksum.to_le_bytes()].concat()
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N]> {
    let cut_off = || Error::InvalidInput("it is cut off within its header; copy it again".into());
    let (first, rest) = bytes.split_first_chunk().ok_or_else(cut_off)?;
    *bytes = rest;
    Ok(*first)
}

/// The content of a whole, unchanged file.
pub fn unwrap(mut file: &[u8]) -> Result<&[u8]> {
    ensure!(!file.is_empty(), "it is empty; save the model again");
    ensure!(file.iter().zip(&SIGNATURE[..4]).all(|(a, b)| a == b), "it is not a model saved by lsm");
    if take(&mut file)? != *SIGNATURE {
        return Err(damaged("its signature was changed, perhaps by a transfer as text"));
    }
    let version = u32::from_le_bytes(take(&mut file)?);
    ensure!(
        version <= VERSION,
        "it has format version {version}, and lsm {} reads up to version {VERSION}; upgrade lsm",
        env!("CARGO_PKG_VERSION")
    );
    let (length, checksum) = (u64::from_le_bytes(take(&mut file)?), u32::from_le_bytes(take(&mut file)?));
    let found = file.len() as u64;
    ensure!(found >= length, "it is cut off, with {found} of its {length} bytes of content; copy it again");
    if version == 0 || found > length || crc32fast::hash(file) != checksum {
        return Err(damaged("its content does not match its checksum"));
    }
    Ok(file)
}
