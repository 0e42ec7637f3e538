//! Creates a sink's tables, and says what they lack.

use stepwell_sdk::{Failure, Problem, Result, log};

use crate::layout::{Fit, lay_out};
use crate::target::{Design, Target};
use crate::{Database, Layout};

fn create_statement<D: Database>(database: &D, design: &Design) -> String {
    let (key, mut parts) = (&design.shape.key, Vec::new());
    for (index, field) in design.fields.iter().enumerate() {
        let data_type = database.column_type(&field.kind, key.contains(&index).then_some(key.len()));
        let constraint = if field.is_nullable && !key.contains(&index) { "" } else { " NOT NULL" };
        parts.push(format!("{} {data_type}{constraint}", D::quoted_name(&field.name)));
    }
    if !key.is_empty() {
        let names: Vec<_> = key.iter().map(|index| D::quoted_name(&design.fields[*index].name)).collect();
        parts.push(format!("PRIMARY KEY ({})", names.join(", ")));
    }
    format!("CREATE TABLE {} ({}){}", design.name.sql, parts.join(", "), database.table_options())
}

fn privileges(design: &Design) -> &'static [&'static str] {
    match &design.shape {
        shape if shape.is_change_stream => &["SELECT", "INSERT", "UPDATE", "DELETE"],
        shape if shape.key.is_empty() => &["INSERT"],
        _ => &["SELECT", "INSERT", "UPDATE"],
    }
}

fn grant<D: Database>(database: &D, design: &Design, privileges: &[&str]) -> String {
    format!("GRANT {} ON {} TO {}", privileges.join(", "), design.name.sql, database.grantee())
}

/// For a table that is not there. `None` if the sink will create it.
fn missing<D: Database>(database: &mut D, design: &Design, creates: bool) -> Result<Option<Problem>> {
    let (name, (noun, property)) = (&design.name, D::NAMESPACE);
    let has_namespace = database.has_namespace(name)?;
    if creates && has_namespace && database.may_create(name)? {
        return Ok(None);
    }
    let statements = format!("{}; {}", create_statement(database, design), grant(database, design, privileges(design)));
    if !has_namespace {
        let namespace = D::quoted_name(&name.namespace);
        let fix = format!("run: CREATE {} {namespace}; {statements}", noun.to_uppercase());
        return Ok(Some(Problem::new(property, format!("the user sees no {noun} {namespace}, for {}", name.sql), fix)));
    }
    let reason = if creates { "may not create it" } else { "`auto-create` is false" };
    let cause = format!("the user sees no table {}, and {reason}", name.sql);
    Ok(Some(Problem::new("table-name", cause, format!("run: {statements}"))))
}

/// `None` if the table is not there.
fn inspect<D: Database>(database: &mut D, design: &Design) -> Result<Option<Fit<D::Type>>> {
    let Some(table) = database.describe(&design.name)? else { return Ok(None) };
    let (layout, mut problems) = lay_out(database, design, &table);
    let mut lacking = Vec::new();
    if let Some(written) = layout.updated().chain(layout.inserted()).next() {
        for privilege in privileges(design) {
            if !database.may(privilege, &design.name, &written.sql)? {
                lacking.push(*privilege);
            }
        }
    }
    if !lacking.is_empty() {
        let cause = format!("the user lacks {} on {}", lacking.join(", "), design.name.sql);
        problems.push(Problem::new("username", cause, format!("run: {}", grant(database, design, &lacking))));
    }
    Ok(Some((layout, problems)))
}

/// Changes nothing.
pub(crate) fn check<D: Database>(database: &mut D, target: &Target) -> Result<Vec<Problem>> {
    let mut problems = database.obstacles(&target.rows.name)?;
    for (design, creates) in [(&target.rows, target.creates_tables), (&target.positions, true)] {
        match inspect(database, design)? {
            Some((_, found)) => problems.extend(found),
            None => problems.extend(missing(database, design, creates)?),
        }
    }
    Ok(problems)
}

/// Creates what is missing, and gives the layout of the stream's table.
pub(crate) fn prepare<D: Database>(database: &mut D, target: &Target) -> Result<Layout<D::Type>> {
    let layout = prepare_table(database, &target.rows, target.creates_tables)?;
    prepare_table(database, &target.positions, true)?;
    Ok(layout)
}

fn prepare_table<D: Database>(database: &mut D, design: &Design, creates: bool) -> Result<Layout<D::Type>> {
    let mut found = inspect(database, design)?;
    if found.is_none() {
        if let Some(problem) = missing(database, design, creates)? {
            return Err(not_ready(&problem));
        }
        let created = database.run(&create_statement(database, design));
        // It fails if another instance has been quicker, which is as good.
        found = inspect(database, design)?;
        match created {
            Ok(_) => log::info(format!("created the table {}", design.name.sql)),
            Err(failure) if found.is_none() => {
                return Err(failure.with_fix(&format!("create {} yourself", design.name.sql)));
            }
            Err(_) => {}
        }
    }
    let Some((layout, problems)) = found else {
        let fix = format!("run: {}", grant(database, design, privileges(design)));
        return Err(not_ready(&Problem::new("", format!("the user cannot see {}", design.name.sql), fix)));
    };
    problems.first().map_or(Ok(layout), |problem| Err(not_ready(problem)))
}

fn not_ready(problem: &Problem) -> Failure {
    Failure::permanent("TableNotReady", format!("{}; {}", problem.cause, problem.fix))
}
