//! What the server's catalogue says of the mapped tables and their partitions.

use cdc::{PartId, Table};
use postgres_wire::{Client, quoted_name, quoted_text};
use serde::Deserialize;
use stepwell_sdk::Result;

use crate::server::select;

/// It takes no lock on a table, so it waits for no `ALTER TABLE`. `to_jsonb` reads columns that older servers lack.
const RELATIONS: &str = "
WITH RECURSIVE tree (wanted, oid, is_root) AS (
    SELECT w.number - 1, c.oid, true
    FROM unnest(ARRAY[{schemas}]::text[], ARRAY[{names}]::text[]) WITH ORDINALITY w (schema, name, number)
    JOIN pg_namespace n ON n.nspname = w.schema JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = w.name
  UNION ALL
    SELECT tree.wanted, i.inhrelid, false
    FROM tree JOIN pg_inherits i ON i.inhparent = tree.oid JOIN pg_class c ON c.oid = tree.oid AND c.relkind = 'p')
SELECT tree.wanted, tree.is_root, c.oid::bigint, format('%I', n.nspname) AS schema,
  format('%I.%I', n.nspname, c.relname) AS name, c.relkind AS kind, c.relpersistence = 'p' AS is_logged,
  c.relreplident AS identity, has_schema_privilege(n.oid, 'USAGE') AS may_use_schema,
  has_table_privilege(c.oid, 'SELECT') AS may_select, pg_has_role(c.relowner, 'USAGE') AS is_owned,
  row_security_active(c.oid) AS hides_rows, m.oid::bigint AS membership,
  COALESCE(to_jsonb(m) ->> 'prqual', to_jsonb(m) ->> 'prattrs') IS NOT NULL AS is_filtered,
  (n.nspname, c.relname) IN (SELECT schemaname, tablename FROM pg_publication_tables WHERE pubname = {publication})
    AS is_published,
  ARRAY(SELECT json_build_object('is_primary', i.indisprimary, 'is_identity', i.indisreplident, 'columns', ARRAY(
      SELECT a.attname FROM unnest(i.indkey) WITH ORDINALITY k (attnum, number)
      JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.attnum WHERE k.number <= i.indnkeyatts ORDER BY k.number))
    FROM pg_index i WHERE i.indrelid = c.oid AND i.indisunique AND i.indisvalid AND i.indimmediate AND i.indpred IS NULL
      AND NOT EXISTS (SELECT FROM unnest(i.indkey) WITH ORDINALITY k (attnum, number) WHERE k.number <= i.indnkeyatts
        AND NOT EXISTS (SELECT FROM pg_attribute a WHERE a.attrelid = c.oid AND a.attnum = k.attnum AND a.attnotnull))
    ORDER BY i.indisprimary DESC, i.indisreplident DESC, i.indexrelid) AS keys,
  ARRAY(SELECT json_build_object('name', a.attname, 'type_oid', a.atttypid::bigint, 'modifier', a.atttypmod,
      'dimensions', a.attndims, 'sql_type', format_type(a.atttypid, a.atttypmod), 'is_generated', a.attgenerated <> '',
      'collation', (SELECT format('%s.%I', collnamespace::regnamespace, collname) FROM pg_collation WHERE oid = a.attcollation))
    FROM pg_attribute a WHERE tree.is_root AND a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
    ORDER BY a.attnum) AS columns
FROM tree JOIN pg_class c ON c.oid = tree.oid JOIN pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN pg_publication_rel m
  ON m.prrelid = c.oid AND m.prpubid = (SELECT oid FROM pg_publication WHERE pubname = {publication})
ORDER BY tree.wanted, tree.is_root DESC, c.oid";

#[derive(Deserialize)]
pub struct Column {
    pub name: String,
    pub type_oid: u32,
    pub modifier: i32,
    /// As declared, which binds no value.
    pub dimensions: u8,
    pub sql_type: String,
    pub collation: Option<String>,
    /// The log does not have its values.
    pub is_generated: bool,
}

/// A unique index on columns that are `NOT NULL`, checked at once and on every row.
#[derive(Deserialize)]
pub struct UniqueKey {
    pub columns: Vec<String>,
    pub is_primary: bool,
    pub is_identity: bool,
}

/// A table or a partition. Its names are as SQL writes them.
#[derive(Deserialize)]
pub struct Relation {
    wanted: usize,
    is_root: bool,
    pub oid: u32,
    pub schema: String,
    pub name: String,
    /// `r` for a table with rows, and `p` for one with partitions.
    pub kind: char,
    pub is_logged: bool,
    /// What the log has of an old row: `d` its primary key, `i` another, `f` all, and `n` nothing.
    pub identity: char,
    pub may_use_schema: bool,
    pub may_select: bool,
    pub is_owned: bool,
    pub hides_rows: bool,
    /// The OID of the row that lists it in the publication, if one does.
    pub membership: Option<u32>,
    pub is_filtered: bool,
    pub is_published: bool,
    pub keys: Vec<UniqueKey>,
    /// Of a root only, since its partitions have the same.
    pub columns: Vec<Column>,
}

/// A mapped table, followed by all its partitions.
pub struct Tree(Vec<Relation>);

/// For each schema and name, its tree if there is such a table.
pub fn load(client: &mut Client, names: &[(&str, &str)], publication: &str) -> Result<Vec<Option<Tree>>> {
    let (schemas, tables): (Vec<_>, Vec<_>) =
        names.iter().map(|(of, name)| (quoted_text(of), quoted_text(name))).unzip();
    // In one pass, so that a name which holds a placeholder stays a name.
    let mut query = String::new();
    for (number, piece) in RELATIONS.split(['{', '}']).enumerate() {
        match piece {
            _ if number % 2 == 0 => query += piece,
            "schemas" => query += &schemas.join(","),
            "names" => query += &tables.join(","),
            _ => query += &quoted_text(publication),
        }
    }
    let mut trees: Vec<Option<Tree>> = names.iter().map(|_| None).collect();
    for relation in select::<Relation>(client, &query)? {
        match trees.get_mut(relation.wanted) {
            Some(tree) if relation.is_root => *tree = Some(Tree(vec![relation])),
            Some(Some(tree)) => tree.0.push(relation),
            _ => {}
        }
    }
    Ok(trees)
}

pub fn load_mapped(client: &mut Client, tables: &[Table], publication: &str) -> Result<Vec<Option<Tree>>> {
    let names: Vec<_> = tables.iter().map(|table| (&*table.schema, &*table.name)).collect();
    load(client, &names, publication)
}

/// The OID of a part's table.
pub fn oid_of(part: &PartId) -> Option<u32> {
    part.name.split('/').next()?.parse().ok()
}

impl Tree {
    pub fn root(&self) -> &Relation {
        &self.0[0]
    }

    pub fn relations(&self) -> &[Relation] {
        &self.0
    }

    /// Those that hold rows.
    pub fn leaves(&self) -> impl Iterator<Item = &Relation> {
        self.0.iter().filter(|relation| relation.kind != 'p')
    }

    /// A table that has left the publication and come back has missed changes, so it is a new part.
    pub fn part(&self, table: &Table, leaf: &Relation) -> PartId {
        let membership = self.root().membership.or(leaf.membership).unwrap_or(0);
        PartId { mapping: table.id.clone(), name: format!("{}/{membership}", leaf.oid) }
    }

    /// The columns that the stream has, each with its field.
    pub fn taken_columns(&self, table: &Table) -> Vec<(&Column, usize)> {
        let columns = &self.root().columns;
        let fields = table.fields_of(&columns.iter().map(|column| &*column.name).collect::<Vec<_>>());
        columns.iter().zip(fields).filter_map(|(column, field)| Some((column, field?))).collect()
    }

    /// Those of the stream's key, each with its place in that key.
    pub fn key_columns(&self, table: &Table) -> Vec<(&Column, usize)> {
        let place = |(column, field)| Some((column, table.key.iter().position(|own| *own == field)?));
        self.taken_columns(table).into_iter().filter_map(place).collect()
    }

    /// The unique key that a snapshot is ordered by: one that the stream's key includes.
    pub fn order<'a>(&self, table: &Table, leaf: &'a Relation) -> Option<&'a UniqueKey> {
        let own = self.key_columns(table);
        leaf.keys.iter().find(|key| key.columns.iter().all(|name| own.iter().any(|(column, _)| column.name == *name)))
    }
}

/// As SQL writes them, with commas between them.
pub fn name_list<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    names.into_iter().map(|name| quoted_name(name)).collect::<Vec<_>>().join(", ")
}
