//! The publication, which says which tables' changes the server sends.
//!
//! The server reads it as it was at each change, so it must be older than the slot. Publishing a table whose old rows
//! are not logged would make every `UPDATE` of it fail, so a table is added only once it has no problems.

use postgres_wire::{Client, quoted_name, quoted_text};
use serde::Deserialize;
use stepwell_sdk::{Problem, Result};

use crate::catalog::Tree;
use crate::readiness::Facts;
use crate::server::{Server, select};
use crate::slot::{Position, RESET};

#[derive(Deserialize)]
pub struct Publication {
    pub oid: u32,
    /// Every kind of change, each under its own partition's name.
    publishes_all: bool,
    /// Those that it lists, as SQL writes them.
    tables: Vec<String>,
}

pub fn find(client: &mut Client, server: &Server) -> Result<Option<Publication>> {
    let query = format!(
        "SELECT p.oid::bigint, pubinsert AND pubupdate AND pubdelete AND pubtruncate AND NOT pubviaroot AS publishes_all,
         ARRAY(SELECT format('%I.%I', nspname, relname) FROM pg_publication_rel JOIN pg_class c ON c.oid = prrelid
           JOIN pg_namespace n ON n.oid = relnamespace WHERE prpubid = p.oid) AS tables
         FROM pg_publication p WHERE pubname = {}",
        quoted_text(&server.publication)
    );
    Ok(select(client, &query)?.pop())
}

fn table_list<'a>(trees: impl IntoIterator<Item = &'a Tree>) -> String {
    let mut names: Vec<_> = trees.into_iter().map(|tree| format!("ONLY {}", tree.root().name)).collect();
    names.sort();
    names.dedup();
    names.join(", ")
}

pub fn problems(
    found: Option<&Publication>,
    server: &Server,
    facts: &Facts,
    trees: &[Tree],
    stored: Option<&Position>,
) -> Vec<Problem> {
    let problem = |cause: String, fix: String| Problem::new("publication.name", cause, fix);
    let (name, user) = (quoted_name(&server.publication), &facts.user);
    if stored.is_some_and(|stored| found.is_none_or(|found| found.oid != stored.publication)) {
        let cause = format!("the publication {name} is gone, or is not the one that the source started with");
        return vec![problem(format!("{cause}, so changes may have been missed"), RESET.into())];
    }
    let mut problems = Vec::new();
    if found.is_some_and(|found| !found.publishes_all) {
        let all = "publish = 'insert, update, delete, truncate', publish_via_partition_root = false";
        let cause = format!("the publication {name} leaves out some kinds of change, or which partition they are in");
        return vec![problem(cause, format!("run `ALTER PUBLICATION {name} SET ({all})`"))];
    }
    for relation in trees.iter().flat_map(Tree::relations).filter(|relation| relation.is_filtered) {
        let cause = format!("the publication {name} has only some rows or columns of {}", relation.name);
        problems.push(problem(cause, "publish the whole table, or name another publication".into()));
    }
    if server.owns_publication() {
        let instead =
            format!("have the tables' owner run `CREATE PUBLICATION stepwell FOR TABLE {}`", table_list(trees));
        let instead = format!("{instead}, and set `publication.name` to stepwell");
        if found.is_none() && !facts.may_create {
            let fix = format!("run `GRANT CREATE ON DATABASE {} TO {user}`, or {instead}", facts.database);
            problems.push(problem(format!("{user} may not create a publication"), fix));
        }
        if let Some(root) = trees.iter().map(Tree::root).find(|root| root.membership.is_none() && !root.is_owned) {
            let fix = format!("run `ALTER TABLE {} OWNER TO {user}`", root.name);
            let fix = if stored.is_some() { fix } else { format!("{fix}, or {instead}") };
            problems.push(problem(format!("{user} does not own {}, and so may not publish it", root.name), fix));
        }
    } else if found.is_none() {
        let fix = format!("run `CREATE PUBLICATION {name} FOR TABLE {}`", table_list(trees));
        problems.push(problem(format!("there is no publication {name}"), fix));
    } else {
        for tree in trees {
            let Some(leaf) = tree.leaves().find(|leaf| !leaf.is_published) else { continue };
            let fix = format!("run `ALTER PUBLICATION {name} ADD TABLE {}`", table_list([tree]));
            problems.push(problem(format!("the publication {name} does not have {}", leaf.name), fix));
        }
    }
    problems
}

/// Gives the source's own publication exactly these tables. Says whether that has changed it.
pub fn keep(client: &mut Client, found: Option<&Publication>, server: &Server, trees: &[Tree]) -> Result<bool> {
    let name = quoted_name(&server.publication);
    let listed = found.map_or(&[][..], |found| &found.tables);
    let mut statements = Vec::new();
    if found.is_none() {
        statements.push(format!("CREATE PUBLICATION {name}"));
    }
    let added = table_list(trees.iter().filter(|tree| tree.root().membership.is_none()));
    if !added.is_empty() {
        statements.push(format!("ALTER PUBLICATION {name} ADD TABLE {added}"));
    }
    for table in listed.iter().filter(|table| trees.iter().all(|tree| tree.root().name != **table)) {
        statements.push(format!("ALTER PUBLICATION {name} DROP TABLE ONLY {table}"));
    }
    if !statements.is_empty() {
        client.execute(&statements.join("; "))?;
    }
    Ok(!statements.is_empty())
}

pub fn remove(client: &mut Client, name: &str) -> Result<()> {
    client.execute(&format!("DROP PUBLICATION IF EXISTS {}", quoted_name(name))).map(drop)
}
