//! What the server or a table lacks for change capture, and the statement that mends it.

use cdc::Table;
use postgres_wire::Client;
use serde::Deserialize;
use stepwell_sdk::{Problem, Result};

use crate::catalog::{self, Relation, Tree, name_list};
use crate::publication;
use crate::server::{Server, select_one};
use crate::slot::{self, Position};

const OLDEST_VERSION: u32 = 130_000;

const FACTS: &str = "
SELECT current_setting('server_version_num')::int AS version, current_setting('wal_level') AS wal_level,
  pg_is_in_recovery() AS is_standby, format('%I', current_user) AS user, format('%I', current_database()) AS database,
  has_database_privilege(current_database(), 'CREATE') AS may_create,
  current_setting('max_replication_slots')::int AS max_slots, current_setting('max_wal_senders')::int AS max_senders,
  ARRAY(SELECT slot_name FROM pg_replication_slots) AS slots,
  EXISTS (SELECT FROM pg_roles WHERE rolname = 'rds_replication') AS is_rds,
  EXISTS (SELECT FROM pg_roles WHERE rolname = current_user AND (rolsuper OR rolreplication)
    OR rolname = 'rds_replication' AND pg_has_role(oid, 'MEMBER')) AS may_replicate";

/// Of the server and the user. Names are as SQL writes them.
#[derive(Deserialize)]
pub struct Facts {
    pub version: u32,
    wal_level: String,
    is_standby: bool,
    pub user: String,
    pub database: String,
    pub may_create: bool,
    max_slots: usize,
    max_senders: usize,
    slots: Vec<String>,
    is_rds: bool,
    may_replicate: bool,
}

impl Facts {
    pub fn read(client: &mut Client) -> Result<Self> {
        select_one(client, FACTS)
    }

    pub fn problems(&self, server: &Server) -> Vec<Problem> {
        let mut problems = Vec::new();
        let mut add = |property, cause: String, fix: String| problems.push(Problem::new(property, cause, fix));
        let set = |setting: &str| format!("run `ALTER SYSTEM SET {setting}`, and restart the server");
        if self.version < OLDEST_VERSION {
            add("", format!("the server is PostgreSQL {}", self.version / 10_000), "upgrade it to 13 or later".into());
        }
        if self.is_standby {
            add("hostname", "the server is a standby".into(), "name the primary".into());
        }
        if self.wal_level != "logical" {
            let on_rds = "set `rds.logical_replication` to 1 in its parameter group, and restart the server";
            let fix = if self.is_rds { on_rds.into() } else { set("wal_level = logical") };
            add("", format!("the server's `wal_level` is {}", self.wal_level), fix);
        }
        if self.max_senders == 0 {
            add("", "the server's `max_wal_senders` is 0".into(), set("max_wal_senders = 10"));
        }
        if self.slots.len() >= self.max_slots && !self.slots.contains(&server.slot) {
            let more = set(&format!("max_replication_slots = {}", self.max_slots + 10));
            add("", "the server has no free replication slot".into(), format!("drop one that is unused, or {more}"));
        }
        if !self.may_replicate {
            let user = &self.user;
            let fix = match self.is_rds {
                true => format!("run `GRANT rds_replication TO {user}`"),
                false => format!("run `ALTER ROLE {user} REPLICATION`"),
            };
            add("username", format!("{user} may not read the log"), fix);
        }
        problems
    }
}

/// What keeps a table from being followed, apart from its publication.
pub fn table_problems(facts: &Facts, table: &Table, tree: Option<&Tree>) -> Vec<Problem> {
    let Some(tree) = tree else {
        let cause = format!("there is no table {} in the database {}", table.full_name(), facts.database);
        return vec![Problem::new("table-name", cause, "create it, or correct the name and its case")];
    };
    let (mut problems, taken) = (Vec::new(), tree.taken_columns(table));
    for (index, field) in table.fields.iter().enumerate() {
        let column = taken.iter().find(|(_, own)| *own == index).map(|(column, _)| column);
        let (name, root, stream) = (&field.name, &tree.root().name, &table.stream);
        if column.is_none() && !field.is_nullable {
            let cause = format!("{root} has no column for `{name}`, which is NOT NULL in `{stream}`");
            problems.push(Problem::new("", cause, "add the column, or change the stream"));
        } else if column.is_some_and(|column| column.is_generated) && table.key.contains(&index) {
            let cause = format!("the key of `{stream}` has `{name}`, which {root} generates and so does not log");
            problems.push(Problem::new("", cause, "give the stream another key"));
        }
    }
    if problems.is_empty() {
        for leaf in tree.leaves() {
            problems.extend(shape_problem(table, tree, leaf));
            problems.extend(access_problems(facts, leaf));
        }
    }
    problems
}

fn shape_problem(table: &Table, tree: &Tree, leaf: &Relation) -> Option<Problem> {
    let (name, stream, key) = (&leaf.name, &table.stream, tree.key_columns(table));
    let logged = leaf.keys.iter().find(|own| match leaf.identity {
        'd' => own.is_primary,
        identity => identity == 'i' && own.is_identity,
    });
    let is_key_logged =
        logged.is_some_and(|logged| key.iter().all(|(column, _)| logged.columns.contains(&column.name)));
    let (cause, fix) = if leaf.kind != 'r' {
        (format!("{name} is a view or a foreign table, whose changes are not logged"), "map its tables instead".into())
    } else if !leaf.is_logged {
        (format!("{name} is unlogged"), format!("run `ALTER TABLE {name} SET LOGGED`"))
    } else if tree.order(table, leaf).is_none() {
        let columns = name_list(key.iter().map(|(column, _)| &column.name));
        let cause = format!("{name} has no primary key, or one that is deferrable or is not the key of `{stream}`");
        (cause, format!("give the stream the table's key, or run `ALTER TABLE {name} ADD PRIMARY KEY ({columns})`"))
    } else if leaf.identity != 'f' && !is_key_logged {
        let cause = format!("the log does not have the key of `{stream}` when a row of {name} is changed");
        (cause, format!("run `ALTER TABLE {name} REPLICA IDENTITY FULL`"))
    } else {
        return None;
    };
    Some(Problem::new("", cause, fix))
}

fn access_problems(facts: &Facts, leaf: &Relation) -> Vec<Problem> {
    let (user, Relation { schema, name, .. }) = (&facts.user, leaf);
    let lacks = [
        (
            !leaf.may_use_schema,
            format!("may not use the schema {schema}"),
            format!("GRANT USAGE ON SCHEMA {schema} TO {user}"),
        ),
        (!leaf.may_select, format!("may not read {name}"), format!("GRANT SELECT ON {name} TO {user}")),
        (leaf.hides_rows, format!("is under the row security of {name}"), format!("ALTER ROLE {user} BYPASSRLS")),
    ];
    let problem =
        |(_, cause, statement)| Problem::new("username", format!("{user} {cause}"), format!("run `{statement}`"));
    lacks.into_iter().filter(|(is_lacking, ..)| *is_lacking).map(problem).collect()
}

/// The fields that will always be null, and the columns that the stream does not get.
pub fn unmatched<'a>(table: &'a Table, tree: &'a Tree) -> [Vec<&'a String>; 2] {
    let taken = tree.taken_columns(table);
    let fields = table.fields.iter().enumerate().filter(|(index, _)| taken.iter().all(|(_, own)| own != index));
    let columns = tree.root().columns.iter().filter(|column| !column.is_generated).map(|column| &column.name);
    let columns = columns.filter(|name| taken.iter().all(|(column, _)| column.name != **name));
    [fields.map(|(_, field)| &field.name).collect(), columns.collect()]
}

/// For `connection check`.
pub fn check(server: &Server, tables: &[Table], stored: Option<&Position>) -> Result<Vec<Problem>> {
    let client = &mut server.connect()?;
    let facts = Facts::read(client)?;
    let mut problems = facts.problems(server);
    if facts.version < OLDEST_VERSION {
        return Ok(problems);
    }
    if problems.is_empty() {
        problems.extend(slot::problem(client, server, &slot::identify(server)?, stored)?);
    }
    let trees = catalog::load_mapped(client, tables, &server.publication)?;
    for (table, tree) in tables.iter().zip(&trees) {
        problems.extend(table_problems(&facts, table, tree.as_ref()));
        let Some(tree) = tree else { continue };
        let [fields, _] = unmatched(table, tree);
        if !fields.is_empty() {
            let cause = format!("{} has no column for {} of `{}`", tree.root().name, name_list(fields), table.stream);
            problems.push(Problem::new("", cause, "correct the stream, or expect nulls"));
        }
    }
    let trees: Vec<Tree> = trees.into_iter().flatten().collect();
    problems.extend(publication::problems(publication::find(client, server)?.as_ref(), server, &facts, &trees, stored));
    problems.dedup_by(|one, other| one.cause == other.cause);
    Ok(problems)
}
