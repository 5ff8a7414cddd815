"""Files, frames and arrays to validated samples."""
