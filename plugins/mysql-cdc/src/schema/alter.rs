//! Follows an `ALTER TABLE`, to know a table's columns at each point of the log however far behind the source is.
//!
//! Every clause is either understood or makes the shape unknown. As in the server, DROP, CHANGE, MODIFY and RENAME name
//! columns as they were before the statement, and AFTER names them as they are after it.

use std::collections::BTreeSet;

use super::shape::{BINARY, Column, Shape, named_charset};
use super::tokens::{Cursor, Token};

/// What ADD and DROP may be followed by, other than a column.
const NOT_COLUMNS: &[&str] =
    &["INDEX", "KEY", "PRIMARY", "UNIQUE", "FOREIGN", "FULLTEXT", "SPATIAL", "CONSTRAINT", "CHECK", "PARTITION"];
const NOT_COLUMNS_EITHER: &[&str] = &["PERIOD FOR", "PERIOD IF", "VECTOR INDEX", "VECTOR KEY"];
/// The first words of clauses that leave the columns as they are.
const HARMLESS: &str = "ALGORITHM ALTER ANALYZE AUTOEXTEND_SIZE AUTO_INCREMENT AVG_ROW_LENGTH CHECK CHECKSUM COALESCE \
    COMMENT COMPRESSION DELAY_KEY_WRITE DISABLE ENABLE ENCRYPTED ENCRYPTION ENCRYPTION_KEY_ID ENGINE ENGINE_ATTRIBUTE \
    FORCE KEY_BLOCK_SIZE LOCK MAX_ROWS MIN_ROWS OPTIMIZE PACK_KEYS PAGE_CHECKSUM PAGE_COMPRESSED \
    PAGE_COMPRESSION_LEVEL PARTITION REBUILD REMOVE REORGANIZE REPAIR ROW_FORMAT SECONDARY_ENGINE \
    SECONDARY_ENGINE_ATTRIBUTE SECONDARY_LOAD SECONDARY_UNLOAD STATS_AUTO_RECALC STATS_PERSISTENT STATS_SAMPLE_PAGES \
    STORAGE TABLESPACE TRANSACTIONAL WITH WITHOUT";
const CHARSET_OPTIONS: &[&str] = &["DEFAULT", "CHARACTER SET", "CHAR SET", "CHARSET", "COLLATE"];

enum Place<'a> {
    First,
    After(&'a str),
}

/// A column's new definition.
struct Definition<'a> {
    /// Its index before the statement, unless it is new.
    old: Option<usize>,
    name: &'a str,
    /// Absent if it is only renamed.
    rest: Option<Cursor<'a>>,
    place: Option<Place<'a>>,
}

struct Alteration<'a> {
    before: &'a Shape,
    dropped: Vec<usize>,
    definitions: Vec<Definition<'a>>,
    charset: Option<String>,
    converted_to: Option<String>,
}

/// `clauses` are what follows the table's name.
pub fn altered(before: &Shape, clauses: Cursor, is_mariadb: bool) -> Option<Shape> {
    let mut alteration =
        Alteration { before, dropped: Vec::new(), definitions: Vec::new(), charset: None, converted_to: None };
    for clause in clauses.list() {
        // The rest is a list of columns or of partitions.
        if { clause }.eat("ORDER BY") || is_about_partitions(clause) {
            break;
        }
        alteration.read(clause)?;
    }
    alteration.apply(is_mariadb)
}

fn is_about_partitions(mut clause: Cursor) -> bool {
    clause.eat_any(&["ANALYZE", "CHECK", "OPTIMIZE", "REBUILD", "REORGANIZE", "REPAIR"]) && clause.eat("PARTITION")
}

impl<'a> Alteration<'a> {
    fn read(&mut self, mut clause: Cursor<'a>) -> Option<()> {
        let whole = clause;
        let is_column = |clause: &mut Cursor| {
            clause.eat("COLUMN") || !(clause.eat_any(NOT_COLUMNS) || clause.eat_any(NOT_COLUMNS_EITHER))
        };
        if clause.eat("ADD") {
            if is_column(&mut clause) {
                self.add(clause)?;
            }
        } else if clause.eat("DROP") {
            if is_column(&mut clause) {
                let old = self.take_old(&mut clause)?;
                self.dropped.extend(old);
            }
        } else if clause.eat_any(&["CHANGE COLUMN", "CHANGE"]) {
            if let Some(old) = self.take_old(&mut clause)? {
                self.define(Some(old), clause)?;
            }
        } else if clause.eat_any(&["MODIFY COLUMN", "MODIFY"]) {
            if let Some(old) = self.take_old(&mut { clause })? {
                clause.eat("IF EXISTS");
                self.define(Some(old), clause)?;
            }
        } else if clause.eat("RENAME COLUMN") {
            if let old @ Some(_) = self.take_old(&mut clause)? {
                clause.eat("TO");
                self.definitions.push(Definition { old, name: clause.name()?, rest: None, place: None });
            }
        } else if clause.eat("CONVERT TO") {
            self.converted_to = Some(named_charset(clause)?);
        } else if !clause.eat_any(&["RENAME INDEX", "RENAME KEY", "ALTER"]) {
            if !clause.eat_any(CHARSET_OPTIONS) && !HARMLESS.split(' ').any(|word| clause.eat(word)) {
                return None;
            }
            // Table options need no commas between them.
            self.charset = named_charset(whole).or(self.charset.take());
        }
        Some(())
    }

    /// The index of the column that is named next. The inner `None` is for one that `IF EXISTS` lets be missing.
    fn take_old(&self, clause: &mut Cursor) -> Option<Option<usize>> {
        let may_be_missing = clause.eat("IF EXISTS");
        let name = clause.name()?;
        let old = self.before.columns.iter().position(|column| column.is_named(name));
        // MariaDB lets a clause name a column that an earlier one has made.
        let is_taken = |old| self.dropped.contains(&old) || self.definitions.iter().any(|each| each.old == Some(old));
        old.map_or(may_be_missing, |old| !is_taken(old)).then_some(old)
    }

    fn add(&mut self, mut clause: Cursor<'a>) -> Option<()> {
        let may_exist = clause.eat("IF NOT EXISTS");
        for each in clause.group().map_or(vec![clause], Cursor::list) {
            let name = { each }.name()?;
            let exists = self.before.columns.iter().any(|column| column.is_named(name));
            if !({ each }.eat_any(NOT_COLUMNS) || may_exist && exists) {
                self.define(None, each)?;
            }
        }
        Some(())
    }

    fn define(&mut self, old: Option<usize>, mut clause: Cursor<'a>) -> Option<()> {
        let name = clause.name()?;
        let is = |token: &Token, keyword: &str| Cursor(std::slice::from_ref(token)).eat(keyword);
        if { clause }.seek("PARTITION BY") || { clause }.seek("REMOVE PARTITIONING") {
            return None;
        }
        let (rest, place) = match clause.0 {
            [rest @ .., after, Token::Word(name) | Token::Quoted(name)] if is(after, "AFTER") => {
                (rest, Some(Place::After(name)))
            }
            [rest @ .., first] if is(first, "FIRST") => (rest, Some(Place::First)),
            rest => (rest, None),
        };
        self.definitions.push(Definition { old, name, rest: Some(Cursor(rest)), place });
        Some(())
    }

    fn apply(self, is_mariadb: bool) -> Option<Shape> {
        let charset = self.charset.or(self.converted_to.clone()).unwrap_or(self.before.charset.clone());
        let column_of = |definition: &Definition| match definition.rest {
            Some(rest) => Column::defined(definition.name, rest, &charset, is_mariadb),
            None => Some(Column { name: definition.name.to_owned(), ..self.before.columns[definition.old?].clone() }),
        };
        let mut columns = Vec::new();
        for (index, column) in self.before.columns.iter().enumerate() {
            match self.definitions.iter().find(|definition| definition.old == Some(index)) {
                Some(definition) => columns.push(column_of(definition)?),
                None if self.dropped.contains(&index) => {}
                None => columns.push(column.clone()),
            }
        }
        for definition in self.definitions.iter().filter(|each| each.old.is_none() || each.place.is_some()) {
            if definition.old.is_some() {
                columns.retain(|column| !column.is_named(definition.name));
            }
            let index = match definition.place {
                Some(Place::First) => 0,
                Some(Place::After(name)) => columns.iter().position(|column| column.is_named(name))? + 1,
                None => columns.len(),
            };
            columns.insert(index, column_of(definition)?);
        }
        for column in &mut columns {
            if let Some(converted_to) = &self.converted_to
                && column.kind.has_charset()
                && column.charset != BINARY
            {
                column.charset.clone_from(converted_to);
            }
        }
        // That is the database's character set at the time, which is not known.
        let is_known = charset != "default" && columns.iter().all(|column| column.charset != "default");
        let names: BTreeSet<_> = columns.iter().map(|column| column.name.to_lowercase()).collect();
        (is_known && names.len() == columns.len()).then_some(Shape { columns, charset, may_have_hashes: is_mariadb })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schema::tokens::tokens;

    /// Each column's name, with its character set or a `+` if it has no sign.
    fn after(statements: &[&str]) -> Option<String> {
        let mut shape = Shape { columns: Vec::new(), charset: "latin1".into(), may_have_hashes: false };
        for sql in ["ADD (a INT, b TEXT, c BLOB, KEY (a))"].iter().chain(statements) {
            shape = altered(&shape, Cursor(&tokens(sql, 0, true).collect::<Vec<_>>()), true)?;
        }
        let shown = |column: &Column| {
            let labels: String = column.labels.iter().flatten().map(|label| format!("<{label}>")).collect();
            format!("{}:{}{}{labels}", column.name, column.charset, if column.is_unsigned { "+" } else { "" })
        };
        Some(shape.columns.iter().map(shown).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn columns_are_placed_named_and_typed_as_the_server_does() {
        for (sql, expected) in [
            ("ADD `d,``` SERIAL FIRST, DROP COLUMN B", "d,`:+ a: c:binary"),
            ("CHANGE a b INT(5) ZEROFILL, CHANGE b a NCHAR(2) AFTER c", "b:+ c:binary a:utf8mb3"),
            ("RENAME COLUMN a TO b, RENAME COLUMN b TO a, ADD d DATE AFTER a", "b: a:latin1 d: c:binary"),
            ("ADD d TEXT COMMENT 'CHARSET x, FIRST', ENGINE=InnoDB CHARSET=sjis", "a: b:latin1 c:binary d:sjis"),
            ("MODIFY b CHAR(1) /*!50100 COLLATE 'GBK_bin' */ /* FIRST */ -- FIRST", "a: b:gbk c:binary"),
            ("CONVERT TO CHARACTER SET utf8mb4, ADD d JSON", "a: b:utf8mb4 c:binary d:utf8mb4"),
            ("MODIFY a ENUM('x ', \"y\"\"\\n\") CHARSET ucs2", "a:ucs2<x><y\"\n> b:latin1 c:binary"),
            ("ADD IF NOT EXISTS a TEXT, DROP IF EXISTS z, MODIFY IF EXISTS z INT", "a: b:latin1 c:binary"),
            ("ADD d INT AS (CAST(a AS UNSIGNED)), ADD UNIQUE (a, b), DROP KEY a", "a: b:latin1 c:binary d:"),
            ("ALTER a SET DEFAULT 1, ALGORITHM=INSTANT, ORDER BY a, b", "a: b:latin1 c:binary"),
            ("REORGANIZE PARTITION p, q INTO (PARTITION r VALUES IN (1, 2))", "a: b:latin1 c:binary"),
        ] {
            assert_eq!(after(&[sql]).as_deref(), Some(expected), "{sql}");
        }
    }

    #[test]
    fn what_is_not_understood_makes_the_shape_unknown() {
        for sql in [
            "ADD d VARCHAR2(3)",
            "DROP z",
            "DROP a, MODIFY a INT",
            "ADD A INT",
            "ADD d INT AFTER z",
            "ADD d ENUM(0x41)",
            "CHARSET DEFAULT",
            "NEW a",
        ] {
            assert_eq!(after(&[sql]), None, "{sql}");
        }
    }
}
