"""The Zarr store of a study. docs/store.md describes its format and its guarantees."""
