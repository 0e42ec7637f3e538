//! Reads a table's description from the catalog, which every user may.

use postgres_wire::{Client, unreadable};
use stepwell_sdk::Problem;
use stepwell_sdk::prelude::*;
use table_sink::{Column, Table, TableName, UniqueKey};

use crate::values::{Base, ColumnType};

/// A partitioned table has the triggers of its partitions too.
const TABLE: &str = "\
SELECT c.oid, c.relkind IN ('r', 'p') AS is_table, c.relpersistence = 'u' AS is_unlogged,
  c.relhasrules OR EXISTS (SELECT FROM pg_trigger t WHERE NOT t.tgisinternal
    AND (t.tgrelid = c.oid OR t.tgrelid IN (SELECT relid FROM pg_partition_tree(c.oid)))) AS has_triggers,
  EXISTS (SELECT FROM pg_constraint WHERE conrelid = c.oid AND confrelid = c.oid) AS refers_to_itself
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE n.nspname = $1 AND c.relname = $2";

/// `inner_type` follows domains and arrays down to the type whose text is written.
const COLUMNS: &str = "\
WITH RECURSIVE inner_type (attnum, oid, is_array, depth) AS (
  SELECT attnum, atttypid, false, 0 FROM pg_attribute WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped
  UNION ALL
  SELECT attnum, CASE t.typtype WHEN 'd' THEN t.typbasetype ELSE t.typelem END, is_array OR t.typtype <> 'd', depth + 1
  FROM inner_type JOIN pg_type t USING (oid) WHERE t.typtype = 'd' OR t.typinput = 'array_in'::regproc)
SELECT DISTINCT ON (a.attnum) a.attname, format_type(a.atttypid, a.atttypmod), t.typname, t.typdelim, i.is_array,
  NOT (a.attnotnull OR own.typnotnull) AS is_nullable,
  a.atthasdef OR a.attidentity <> '' OR own.typdefault IS NOT NULL AS has_default,
  a.attgenerated <> '' AS is_generated, a.attidentity = 'a' AS is_insert_only,
  EXISTS (SELECT FROM pg_constraint JOIN pg_attribute r ON r.attrelid = confrelid AND r.attnum = ANY (confkey)
    WHERE r.attname = a.attname
      AND (confrelid = a.attrelid OR confrelid IN (SELECT relid FROM pg_partition_tree(a.attrelid)))) AS is_referenced
FROM inner_type i JOIN pg_attribute a ON a.attrelid = $1 AND a.attnum = i.attnum
  JOIN pg_type t ON t.oid = i.oid JOIN pg_type own ON own.oid = a.atttypid
ORDER BY a.attnum, i.depth DESC";

const UNIQUE_KEYS: &str = "\
SELECT to_json(ARRAY(SELECT attname FROM pg_attribute
    WHERE attrelid = indrelid AND attnum = ANY (indkey[0:indnkeyatts - 1]))),
  indisexclusion OR NOT indisvalid OR indpred IS NOT NULL OR indexprs IS NOT NULL AS is_partial,
  NOT indimmediate AS is_deferrable
FROM pg_index WHERE indrelid = $1 AND (indisunique OR indisexclusion)";

pub fn rows<const COLUMNS: usize>(
    client: &mut Client,
    sql: &str,
    parameters: &[&str],
) -> Result<Vec<[String; COLUMNS]>> {
    let parameters: Vec<Value> = parameters.iter().map(|text| json!(text)).collect();
    let texts = |row: Vec<Option<String>>| {
        let texts: Vec<String> = row.into_iter().map(Option::unwrap_or_default).collect();
        texts.try_into().map_err(|_| unreadable("a row does not fit its query"))
    };
    client.query(sql, &parameters)?.rows.into_iter().map(texts).collect()
}

pub fn describe(client: &mut Client, name: &TableName) -> Result<Option<Table<ColumnType>>> {
    let Some([oid, is_table, is_unlogged, has_triggers, refers_to_itself]) =
        rows(client, TABLE, &[&name.namespace, &name.table])?.pop()
    else {
        return Ok(None);
    };
    let mut table = Table {
        columns: Vec::new(),
        unique_keys: Vec::new(),
        has_triggers: Some(has_triggers == "t"),
        refers_to_itself: refers_to_itself == "t",
        flaw: None,
    };
    if is_table != "t" {
        table.flaw = Some(Problem::new("table-name", format!("{} is not a table", name.sql), "name a table"));
    } else if is_unlogged == "t" {
        let cause = format!("{} is unlogged, so a crash of the server would empty it", name.sql);
        table.flaw = Some(Problem::new("table-name", cause, format!("run: ALTER TABLE {} SET LOGGED", name.sql)));
    }
    for row in rows::<10>(client, COLUMNS, &[&oid])? {
        let [name, declared, base, delimiter, flags @ ..] = row;
        let [is_array, is_nullable, has_default, is_generated, is_insert_only, is_referenced] =
            flags.map(|flag| flag == "t");
        let delimiter = delimiter.chars().next().filter(|_| is_array);
        let data_type = ColumnType { declared, base: Base::named(&base), delimiter };
        table.columns.push(Column {
            name,
            data_type,
            is_nullable,
            has_default,
            is_generated,
            is_insert_only,
            is_referenced,
        });
    }
    for [columns, is_partial, is_deferrable] in rows(client, UNIQUE_KEYS, &[&oid])? {
        let columns = serde_json::from_str(&columns).map_err(unreadable)?;
        table.unique_keys.push(UniqueKey {
            columns,
            is_partial: is_partial == "t",
            is_deferrable: is_deferrable == "t",
        });
    }
    Ok(Some(table))
}
