//! Turns a column's text in the log into Unicode.
//!
//! The server converts what a query gives, and its tables differ from other libraries' for several character sets. So
//! for any that is not Unicode, the server is asked once for the whole table.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use mysql_wire::{Client, quoted_name, quoted_text, unreadable};
use stepwell_sdk::Result;

use crate::take::Take;

pub enum Charset {
    Utf8,
    Utf16 { is_little_endian: bool },
    Utf32,
    Table(Table),
}

/// Characters by their bytes, as a number with the first byte highest. No character's bytes start another's.
pub struct Table {
    short: Vec<Option<char>>,
    /// Those of three or four bytes.
    long: BTreeMap<u32, char>,
    keeps_ascii: bool,
}

impl Charset {
    pub fn load(name: &str, client: &mut Client) -> Result<Self> {
        Ok(match name {
            "utf8" | "utf8mb3" | "utf8mb4" | "binary" => Self::Utf8,
            "ucs2" | "utf16" | "utf16le" => Self::Utf16 { is_little_endian: name == "utf16le" },
            "utf32" => Self::Utf32,
            _ => Self::Table(Table::load(name, client)?),
        })
    }

    /// `None` if the bytes are not text in this character set.
    #[inline]
    pub fn decode<'a>(&self, bytes: &'a [u8], buffer: &'a mut String) -> Option<&'a str> {
        buffer.clear();
        match self {
            Self::Utf8 => return str::from_utf8(bytes).ok(),
            Self::Table(table) if table.keeps_ascii && bytes.is_ascii() => return str::from_utf8(bytes).ok(),
            Self::Table(table) => table.decode(bytes, buffer)?,
            Self::Utf16 { is_little_endian } => {
                let (units, []) = bytes.as_chunks() else { return None };
                let unit = if *is_little_endian { u16::from_le_bytes } else { u16::from_be_bytes };
                for each in char::decode_utf16(units.iter().copied().map(unit)) {
                    buffer.push(each.ok()?);
                }
            }
            Self::Utf32 => {
                let (units, []) = bytes.as_chunks() else { return None };
                for unit in units {
                    buffer.push(char::from_u32(u32::from_be_bytes(*unit))?);
                }
            }
        }
        Some(buffer)
    }
}

impl Table {
    fn load(name: &str, client: &mut Client) -> Result<Self> {
        let sql = "SELECT MAXLEN FROM information_schema.CHARACTER_SETS WHERE CHARACTER_SET_NAME";
        let longest =
            client.query(&format!("{sql} = {}", quoted_text(name)))?.value().and_then(|text| text.parse().ok());
        let longest: usize = longest.ok_or_else(|| unreadable(format_args!("it has no character set `{name}`")))?;
        let (lead, digit) = (0x81..=0xfe, 0x30..=0x39);
        let mut forms = vec![vec![0..=0xff]];
        if longest > 1 {
            forms.push(vec![lead.clone(), 0x40..=0xfe]);
        }
        match longest {
            // EUC-JP's and GB 18030's.
            3 => forms.push(vec![0x8f..=0x8f, 0xa1..=0xfe, 0xa1..=0xfe]),
            4 => forms.push(vec![0x81..=0x84, digit.clone(), lead, digit]),
            _ => {}
        }
        let mut table =
            Self { short: vec![None; 1 << (8 * longest.min(2))], long: BTreeMap::new(), keeps_ascii: false };
        for form in forms {
            client.send_query(&characters_query(name, &form))?;
            client.read_head()?;
            while let Some(mut row) = client.next_row()? {
                let (Some(Some(mut bytes)), Some(text)) = (row.next(), row.next()) else { continue };
                let code = bytes.take_big(form.len()).unwrap_or_default() as u32;
                let character = String::from_utf8_lossy(text.unwrap_or_default()).chars().next().unwrap_or('?');
                match table.short.get_mut(code as usize) {
                    Some(place) => *place = Some(character),
                    None => _ = table.long.insert(code, character),
                }
                // MySQL's eucjpms also takes the start of a character for a whole one.
                for length in 1..form.len().min(3) {
                    table.short[code as usize >> (8 * (form.len() - length))] = None;
                }
            }
        }
        table.keeps_ascii = (0..0x80u8).all(|byte| table.short[usize::from(byte)] == Some(byte.into()));
        Ok(table)
    }

    fn decode(&self, bytes: &[u8], out: &mut String) -> Option<()> {
        let mut code = 0u32;
        for byte in bytes {
            code = code.checked_mul(256)? | u32::from(*byte);
            let known = self.short.get(code as usize).copied();
            if let Some(character) = known.unwrap_or_else(|| self.long.get(&code).copied().or_else(|| astral(code))) {
                out.push(character);
                code = 0;
            }
        }
        (code == 0).then_some(())
    }
}

/// GB 18030 counts through the million characters above U+FFFF in order.
fn astral(code: u32) -> Option<char> {
    let [first @ 0x90..=0xe3, second @ 0x30..=0x39, third @ 0x81..=0xfe, fourth @ 0x30..=0x39] = code.to_be_bytes()
    else {
        return None;
    };
    let [first, second, third, fourth] = [first - 0x90, second - 0x30, third - 0x81, fourth - 0x30].map(u32::from);
    char::from_u32(0x1_0000 + ((first * 10 + second) * 126 + third) * 10 + fourth)
}

/// Of all the bytes that the ranges give, those that are one character, each with that character.
fn characters_query(charset: &str, ranges: &[RangeInclusive<u8>]) -> String {
    let (mut columns, mut tables) = (Vec::new(), Vec::new());
    for (index, range) in ranges.iter().enumerate() {
        let selects: Vec<_> = range.clone().map(|byte| format!("SELECT X'{byte:02x}' AS b")).collect();
        tables.push(format!("({}) t{index}", selects.join(" UNION ALL ")));
        columns.push(format!("t{index}.b"));
    }
    let (bytes, tables) = (format!("CONCAT({})", columns.join(", ")), tables.join(", "));
    let text = format!("CONVERT({bytes} USING {})", quoted_name(charset));
    format!("SELECT {bytes}, {text} FROM {tables} WHERE HEX({text}) = HEX({bytes}) AND CHAR_LENGTH({text}) = 1")
}
