//! An object in a listing, whichever store has made it.

pub struct Listed {
    pub key: String,
    pub size: u64,
}
