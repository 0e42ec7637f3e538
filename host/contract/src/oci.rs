use std::str::FromStr;

/// Whether the text is `sha256:` and 64 hex digits in lower case.
pub fn is_digest(text: &str) -> bool {
    text.strip_prefix("sha256:").is_some_and(|digits| {
        digits.len() == 64 && digits.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
    })
}

/// `REGISTRY/REPOSITORY`, with `:TAG`, `@DIGEST` or both. No part of it needs escaping in a URL.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OciReference {
    pub registry: String,
    pub repository: String,
    /// The manifest's digest if there is one, else the tag.
    pub version: String,
}

impl OciReference {
    pub fn is_pinned(&self) -> bool {
        is_digest(&self.version)
    }
}

impl FromStr for OciReference {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_word = |word: &str, others: &str| {
            word.starts_with(|first: char| first.is_ascii_alphanumeric() || first == '_')
                && word.chars().all(|each| each.is_ascii_alphanumeric() || others.contains(each))
        };
        let read = || {
            let (registry, rest) = text.strip_prefix("oci://").unwrap_or(text).split_once('/')?;
            let (rest, digest) = rest.split_once('@').map_or((rest, None), |(rest, digest)| (rest, Some(digest)));
            let (repository, tag) = rest.split_once(':').unwrap_or((rest, "latest"));
            let is_host = is_word(registry, "-.:") && (registry.contains(['.', ':']) || registry == "localhost");
            let is_valid = is_host
                && repository.split('/').chain([tag]).all(|word| is_word(word, "-._"))
                && digest.is_none_or(is_digest);
            let version = digest.unwrap_or(tag).to_owned();
            is_valid.then(|| Self { registry: registry.to_owned(), repository: repository.to_owned(), version })
        };
        read().ok_or("write REGISTRY/REPOSITORY@sha256:DIGEST, such as registry.example/team/chat@sha256:…")
    }
}
