//! Unicode can spell `é` as one character or as two, and macOS and other systems differ. To users it is one name.

use unicode_normalization::UnicodeNormalization;

/// How many of a path's folders may be spelt the other way from what follows them.
const MOST_FOLDERS: usize = 8;

/// The spelling in which new names are stored: NFC.
pub fn composed(name: &str) -> String {
    name.nfc().collect()
}

/// The spellings under which a name or a path may have been stored, each once, in the order to look for them.
///
/// The given one is first, so that two things that were stored under one name in two spellings can both be reached.
pub fn spellings(name: &str) -> Vec<String> {
    let mut all = vec![name.to_owned()];
    if name.is_ascii() {
        return all;
    }
    let folder_ends = name.match_indices('/').map(|(index, _)| index).take(MOST_FOLDERS);
    for split in [name.len()].into_iter().chain(folder_ends) {
        let (start, rest) = name.split_at(split);
        let both: [String; 2] = [start.nfc().chain(rest.nfd()).collect(), start.nfd().chain(rest.nfc()).collect()];
        for spelling in both {
            if !all.contains(&spelling) {
                all.push(spelling);
            }
        }
    }
    all
}

/// What `find` gives for the first of the name's [`spellings`] that it knows.
pub fn find_spelt<T, E>(name: &str, mut find: impl FnMut(&str) -> Result<Option<T>, E>) -> Result<Option<T>, E> {
    for spelling in spellings(name) {
        if let Some(found) = find(&spelling)? {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_given_spelling_comes_first_and_the_composed_one_next() {
        assert_eq!(spellings("pier/4.laz"), ["pier/4.laz"]);
        assert_eq!(spellings("cafe\u{301}"), ["cafe\u{301}", "caf\u{e9}"]);
        assert_eq!(
            spellings("\u{e9}/u\u{308}"),
            ["\u{e9}/u\u{308}", "\u{e9}/\u{fc}", "e\u{301}/u\u{308}", "e\u{301}/\u{fc}"]
        );
    }

    #[test]
    fn characters_that_only_look_alike_stay_apart() {
        assert_eq!(spellings("m\u{b2} \u{fb01}"), ["m\u{b2} \u{fb01}"]);
    }
}
