//! The master key, and what is sealed and signed with keys derived from it.

use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::hmac;
use ring::rand::{SecureRandom, SystemRandom};

use stepwell_store::{Store, StoreError, settings};

use crate::error::{Error, Result};

/// Signed with the master key, to tell a wrong key from the right one.
const KEY_CHECK: &str = "key check";

pub struct Keys {
    sealing: LessSafeKey,
    signing: hmac::Key,
}

pub fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).map_err(|_| Error::internal("the system gave no random numbers"))?;
    Ok(bytes)
}

/// Writes a file that only its owner can read, whole or not at all.
pub fn write_private(path: &Path, text: &str) -> Result<(), StoreError> {
    let partial = path.with_extension("partial");
    let mut file = std::fs::OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&partial)?;
    writeln!(file, "{text}")?;
    file.sync_all()?;
    std::fs::rename(partial, path)?;
    if let Some(folder) = path.parent() {
        std::fs::File::open(folder)?.sync_all()?;
    }
    Ok(())
}

impl Keys {
    /// `given` is the operator's own key. Fails if it is not the one that the database was made with.
    pub async fn open(given: Option<&str>, file: &Path, store: &Store) -> Result<Self> {
        let stored = store.read(|sql| settings::get(sql, KEY_CHECK)).await?;
        let keys = Self::read(given, file, stored.is_none())?;
        let own = keys.sign(KEY_CHECK);
        // Another host may be starting for the first time too.
        let first = store.write(move |transaction| match settings::get(transaction.sql, KEY_CHECK)? {
            Some(check) => Ok(check),
            None => settings::set(transaction.sql, KEY_CHECK, &own).map(|()| own),
        });
        if !keys.has_signed(KEY_CHECK, &first.await?) {
            return Err(Error::invalid(
                "the master key is not the one that this data was made with; restore master.key, or correct STEPWELL_MASTER_KEY",
            ));
        }
        Ok(keys)
    }

    /// Without `given`, the key in `file` is used, and made if `may_create`.
    fn read(given: Option<&str>, file: &Path, may_create: bool) -> Result<Self> {
        if given.is_none() && may_create && !file.exists() {
            write_private(file, &hex::encode(random::<32>()?))?;
        }
        let missing = |error| {
            Error::invalid(format!(
                "the master key {} cannot be read: {error}; restore it, or set STEPWELL_MASTER_KEY",
                file.display()
            ))
        };
        let text = given.map_or_else(|| std::fs::read_to_string(file).map_err(missing), |text| Ok(text.to_owned()))?;
        let master = hex::decode(text.trim()).ok().filter(|bytes| bytes.len() == 32).ok_or_else(|| {
            Error::invalid("the master key (STEPWELL_MASTER_KEY or master.key) must be 64 hex digits, as `openssl rand -hex 32` gives")
        })?;
        let derive = |purpose: &str| hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &master), purpose.as_bytes());
        let sealing = UnboundKey::new(&CHACHA20_POLY1305, derive("sealing").as_ref()).map_err(Error::internal)?;
        Ok(Self {
            sealing: LessSafeKey::new(sealing),
            signing: hmac::Key::new(hmac::HMAC_SHA256, derive("signing").as_ref()),
        })
    }

    /// Encrypts a value so that it opens only for the same `owner`.
    pub fn seal(&self, owner: &str, value: &str) -> Result<Vec<u8>> {
        let nonce = random::<NONCE_LEN>()?;
        let mut sealed = value.as_bytes().to_vec();
        self.sealing
            .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::from(owner), &mut sealed)
            .map_err(Error::internal)?;
        Ok([&nonce, sealed.as_slice()].concat())
    }

    pub fn unseal(&self, owner: &str, sealed: &[u8]) -> Option<String> {
        let (nonce, sealed) = sealed.split_first_chunk::<NONCE_LEN>()?;
        let mut bytes = sealed.to_vec();
        let value =
            self.sealing.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(owner), &mut bytes).ok()?;
        String::from_utf8(value.to_vec()).ok()
    }

    pub fn sign(&self, message: &str) -> String {
        hex::encode(hmac::sign(&self.signing, message.as_bytes()))
    }

    pub fn has_signed(&self, message: &str, signature: &str) -> bool {
        hex::decode(signature)
            .is_ok_and(|signature| hmac::verify(&self.signing, message.as_bytes(), &signature).is_ok())
    }
}
