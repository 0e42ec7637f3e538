//! What a workbook's sheets share: its strings, its number formats and its calendar.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::format::Format;
use super::package::{Package, RichText, Xml, attribute};
use crate::Result;

pub struct Sheet {
    pub name: String,
    pub is_visible: bool,
    pub path: String,
}

#[derive(Default)]
pub struct Workbook {
    pub sheets: Vec<Sheet>,
    pub strings: Vec<Rc<str>>,
    /// By a cell's style. Absent where a value is shown as it is.
    pub formats: Vec<Option<Rc<Format>>>,
    /// Its writer has left the formulas for the next program that opens it.
    pub awaits_calculation: bool,
    counts_from_1904: bool,
}

impl Workbook {
    pub fn read(package: &mut Package) -> Result<Self> {
        let main = package.relationships("")?.into_iter().find(|each| each.kind == "officeDocument");
        let path = main.map_or_else(|| "xl/workbook.xml".to_owned(), |main| main.path);
        let (parts, mut workbook) = (package.relationships(&path)?, Self::default());
        package.walk(&path, &mut |xml| {
            let Xml::Open(name, element) = xml else { return Ok(()) };
            let is_set = |flag: &str| matches!(attribute(element, flag).as_deref(), Some("1" | "true"));
            match name {
                b"workbookPr" => workbook.counts_from_1904 |= is_set("date1904"),
                b"calcPr" => workbook.awaits_calculation = is_set("fullCalcOnLoad"),
                b"sheet" => {
                    let id = attribute(element, "id").unwrap_or_default();
                    // A chart may have a tab of its own.
                    if let Some(part) = parts.iter().find(|part| part.id == id && part.kind == "worksheet") {
                        workbook.sheets.push(Sheet {
                            name: attribute(element, "name").unwrap_or_default().into_owned(),
                            is_visible: attribute(element, "state").is_none_or(|state| state == "visible"),
                            path: part.path.clone(),
                        });
                    }
                }
                _ => {}
            }
            Ok(())
        })?;
        let path_of = |kind: &str| {
            parts
                .iter()
                .find(|part| part.kind == kind)
                .map_or_else(|| format!("xl/{kind}.xml"), |part| part.path.clone())
        };
        let (strings, styles) = (path_of("sharedStrings"), path_of("styles"));
        if package.has(&strings) {
            workbook.read_strings(package, &strings)?;
        }
        if package.has(&styles) {
            workbook.read_formats(package, &styles)?;
        }
        Ok(workbook)
    }

    fn read_strings(&mut self, package: &mut Package, path: &str) -> Result<()> {
        let mut text = RichText::default();
        package.walk(path, &mut |xml| {
            match xml {
                Xml::Close(b"si") => self.strings.push(text.take().into()),
                _ => text.feed(&xml),
            }
            Ok(())
        })
    }

    fn read_formats(&mut self, package: &mut Package, path: &str) -> Result<()> {
        let (mut codes, mut ids) = (FxHashMap::default(), Vec::new());
        // Named and conditional styles have elements of the same names.
        let (mut is_in_codes, mut is_in_cell_styles) = (false, false);
        package.walk(path, &mut |xml| {
            let id_of = |element| attribute(element, "numFmtId").and_then(|id| id.parse::<u32>().ok()).unwrap_or(0);
            match xml {
                Xml::Open(b"numFmts", _) => is_in_codes = true,
                Xml::Close(b"numFmts") => is_in_codes = false,
                Xml::Open(b"cellXfs", _) => is_in_cell_styles = true,
                Xml::Close(b"cellXfs") => is_in_cell_styles = false,
                Xml::Open(b"numFmt", element) if is_in_codes => {
                    codes.insert(id_of(element), attribute(element, "formatCode").unwrap_or_default().into_owned());
                }
                Xml::Open(b"xf", element) if is_in_cell_styles => ids.push(id_of(element)),
                _ => {}
            }
            Ok(())
        })?;
        let mut parsed = FxHashMap::default();
        for id in ids {
            let parse = || Format::new(id, codes.get(&id).map(String::as_str), self.counts_from_1904).map(Rc::new);
            self.formats.push(parsed.entry(id).or_insert_with(parse).clone());
        }
        Ok(())
    }
}
