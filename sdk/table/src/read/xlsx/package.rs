//! The zip file, and the XML of its parts.

use std::borrow::Cow;
use std::io::{BufReader, Cursor, Read};

use quick_xml::escape::{resolve_xml_entity, unescape};
use quick_xml::events::{BytesStart, Event};
use zip::ZipArchive;

use super::damaged;
use crate::Result;

const BUFFER_BYTES: usize = 64 * 1024;

pub struct Package(ZipArchive<Cursor<Vec<u8>>>);

/// Names are without their namespace's prefix.
pub enum Xml<'a> {
    Open(&'a [u8], &'a BytesStart<'a>),
    Close(&'a [u8]),
    /// A piece of an element's text.
    Text(&'a str),
}

pub struct Relationship {
    pub id: String,
    /// The last segment of its type, such as `styles`.
    pub kind: String,
    pub path: String,
}

pub fn attribute<'a>(element: &'a BytesStart, name: &str) -> Option<Cow<'a, str>> {
    let mut attributes = element.attributes();
    let found = attributes.with_checks(false).flatten().find(|each| each.key.local_name().as_ref() == name.as_bytes());
    let Cow::Borrowed(value) = found?.value else { return None };
    unescape(std::str::from_utf8(value).ok()?).ok()
}

impl Package {
    pub fn open(bytes: Vec<u8>) -> Result<Self> {
        ZipArchive::new(Cursor::new(bytes)).map(Self).map_err(damaged)
    }

    /// Writers differ in case and in the direction of their slashes.
    fn index_of(&self, path: &str) -> Option<usize> {
        let is_it = |name: &&str| name.replace('\\', "/").trim_start_matches('/').eq_ignore_ascii_case(path);
        self.0.index_for_name(self.0.file_names().find(is_it)?)
    }

    pub fn has(&self, path: &str) -> bool {
        self.index_of(path).is_some()
    }

    fn part(&mut self, path: &str) -> Result<impl Read> {
        let index = self.index_of(path).ok_or_else(|| damaged(format!("it has no {path}")))?;
        self.0.by_index(index).map_err(damaged)
    }

    /// Far quicker than parsing the part.
    pub fn mentions(&mut self, path: &str, word: &[u8]) -> Result<bool> {
        let (mut part, mut window) = (self.part(path)?, Vec::new());
        while part.by_ref().take(BUFFER_BYTES as u64).read_to_end(&mut window).map_err(damaged)? > 0 {
            if memchr::memmem::find(&window, word).is_some() {
                return Ok(true);
            }
            window.drain(..window.len().saturating_sub(word.len()));
        }
        Ok(false)
    }

    pub fn walk(&mut self, path: &str, visit: &mut dyn FnMut(Xml) -> Result<()>) -> Result<()> {
        let mut reader = quick_xml::Reader::from_reader(BufReader::with_capacity(BUFFER_BYTES, self.part(path)?));
        reader.config_mut().expand_empty_elements = true;
        let (mut buffer, mut depth) = (Vec::new(), 0usize);
        loop {
            buffer.clear();
            match reader.read_event_into(&mut buffer).map_err(damaged)? {
                Event::Start(element) => {
                    depth += 1;
                    visit(Xml::Open(element.local_name().as_ref(), &element))?;
                }
                Event::End(element) => {
                    depth = depth.saturating_sub(1);
                    visit(Xml::Close(element.local_name().as_ref()))?;
                }
                Event::Text(text) => visit(Xml::Text(&text.xml10_content().map_err(damaged)?))?,
                Event::CData(text) => visit(Xml::Text(&text.xml10_content().map_err(damaged)?))?,
                Event::GeneralRef(reference) => match reference.resolve_char_ref().map_err(damaged)? {
                    Some(character) => visit(Xml::Text(character.encode_utf8(&mut [0; 4])))?,
                    None => {
                        let name = reference.decode().map_err(damaged)?;
                        visit(Xml::Text(resolve_xml_entity(&name).ok_or_else(|| damaged(format!("&{name};")))?))?;
                    }
                },
                Event::Eof if depth > 0 => return Err(damaged(format!("{path} is cut off"))),
                Event::Eof => return Ok(()),
                _ => {}
            }
        }
    }

    /// The parts that a part refers to. The empty path is the package itself.
    pub fn relationships(&mut self, of: &str) -> Result<Vec<Relationship>> {
        let (folder, name) = of.split_at(of.rfind('/').map_or(0, |slash| slash + 1));
        let (path, mut found) = (format!("{folder}_rels/{name}.rels"), Vec::new());
        if !self.has(&path) {
            return Ok(found);
        }
        self.walk(&path, &mut |xml| {
            if let Xml::Open(b"Relationship", element) = xml {
                let [id, kind, target] =
                    ["Id", "Type", "Target"].map(|name| attribute(element, name).unwrap_or_default());
                let kind = kind.rsplit('/').next().unwrap_or_default().to_owned();
                found.push(Relationship { id: id.into_owned(), kind, path: resolve(folder, &target) });
            }
            Ok(())
        })?;
        Ok(found)
    }
}

fn resolve(folder: &str, target: &str) -> String {
    let mut segments = Vec::new();
    let folder = if target.starts_with('/') { "" } else { folder };
    for segment in folder.split('/').chain(target.split(['/', '\\'])) {
        match segment {
            "" | "." => {}
            ".." => drop(segments.pop()),
            _ => segments.push(segment),
        }
    }
    segments.join("/")
}

/// Gathers a string from its runs, without the reading aids that Japanese text has.
#[derive(Default)]
pub struct RichText {
    text: String,
    is_in_text: bool,
    is_in_phonetics: bool,
}

impl RichText {
    pub fn feed(&mut self, xml: &Xml) {
        match xml {
            Xml::Open(b"t", _) => self.is_in_text = true,
            Xml::Close(b"t") => self.is_in_text = false,
            Xml::Open(b"rPh", _) => self.is_in_phonetics = true,
            Xml::Close(b"rPh") => self.is_in_phonetics = false,
            Xml::Text(text) if self.is_in_text && !self.is_in_phonetics => self.text.push_str(text),
            _ => {}
        }
    }

    pub fn take(&mut self) -> String {
        unescaped(std::mem::take(&mut self.text))
    }
}

/// Excel writes a control character as `_x000D_`.
pub fn unescaped(text: String) -> String {
    if !text.contains(['_', '\r']) {
        return text;
    }
    let (mut plain, mut rest) = (String::new(), text.as_str());
    while let Some((before, after)) = rest.split_once("_x") {
        plain.push_str(before);
        let digits = after.get(..5).and_then(|code| code.strip_suffix('_')).filter(|code| code.starts_with("00"));
        match digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(code) => {
                plain.push(code.into());
                rest = &after[5..];
            }
            None => {
                plain.push_str("_x");
                rest = after;
            }
        }
    }
    (plain + rest).replace("\r\n", "\n")
}
