//! Macros with which each part of the service declares its own tables.

/// A statement's parameters.
#[macro_export]
macro_rules! values {
    ($($value:expr),* $(,)?) => { &[$($crate::ToSql::to_sql(&$value)),*] };
}

/// Declares a struct whose fields are a table's columns. `seq` is the row's own number, in order of insertion.
/// A field whose column has another name is written `field as "column"`.
#[macro_export]
macro_rules! table_row {
    (
        $(#[$about:meta])*
        $name:ident in $table:literal { $($(#[$doc:meta])* $field:ident $(as $column:literal)?: $type:ty,)+ }
    ) => {
        $(#[$about])*
        #[derive(Clone, Debug)]
        pub struct $name {
            pub seq: i64,
            $($(#[$doc])* pub $field: $type,)+
        }

        impl $name {
            pub(super) fn column(field: &'static str) -> &'static str {
                $($(if field == stringify!($field) { return $column; })?)+
                field
            }

            /// Adds the row, and sets its `seq`.
            pub(crate) fn insert(&mut self, sql: &dyn $crate::Sql) -> $crate::Result<()> {
                static STATEMENT: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| {
                    $crate::insert_statement($table, &[$($name::column(stringify!($field))),+])
                });
                self.seq = sql.insert(&STATEMENT, $crate::values![$(self.$field),+])?;
                Ok(())
            }

            /// What a query selects to give this row.
            pub(super) fn columns() -> &'static str {
                static COLUMNS: std::sync::LazyLock<String> =
                    std::sync::LazyLock::new(|| ["seq", $($name::column(stringify!($field))),+].join(", "));
                &COLUMNS
            }

            /// `clauses` is what follows the table's name.
            pub(super) fn select(sql: &dyn $crate::Sql, clauses: &str, parameters: &[$crate::SqlValue]) -> $crate::Result<Vec<Self>> {
                sql.all(&["SELECT ", Self::columns(), " FROM ", $table, " ", clauses].concat(), parameters)
            }
        }

        impl $crate::FromRow for $name {
            fn from_row(row: &mut $crate::Row) -> $crate::Result<Self> {
                Ok(Self { seq: row.take()?, $($field: row.take()?,)+ })
            }
        }
    };
}

/// Writes the named fields of a [`table_row`] back to its row.
#[macro_export]
macro_rules! update_row {
    ($sql:expr, $table:literal, $row:expr; $($field:ident),+) => {{
        static STATEMENT: std::sync::OnceLock<String> = std::sync::OnceLock::new();
        let statement = STATEMENT.get_or_init(|| $crate::update_statement($table, &[$(Self::column(stringify!($field))),+]));
        $sql.run(statement, $crate::values![$($row.$field,)+ $row.seq])
    }};
}

/// Stores an enum as text, by its `name` and `named`.
#[macro_export]
macro_rules! stored_by_name {
    ($type:ty) => {
        impl $crate::ToSql for $type {
            fn to_sql(&self) -> $crate::SqlValue<'_> {
                $crate::SqlValue::Text(self.name().into())
            }
        }

        impl $crate::FromSql for $type {
            fn from_sql(value: $crate::SqlValue<'static>) -> $crate::Result<Self> {
                let name = <String as $crate::FromSql>::from_sql(value)?;
                Self::named(&name).ok_or_else(|| $crate::damaged(concat!("a value is not a ", stringify!($type))))
            }
        }
    };
}

pub fn insert_statement(table: &str, columns: &[&str]) -> String {
    let places: Vec<String> = (1..=columns.len()).map(|place| format!("${place}")).collect();
    format!("INSERT INTO {table} ({}) VALUES ({})", columns.join(", "), places.join(", "))
}

pub fn update_statement(table: &str, columns: &[&str]) -> String {
    let settings: Vec<String> = columns.iter().zip(1..).map(|(column, place)| format!("{column} = ${place}")).collect();
    format!("UPDATE {table} SET {} WHERE seq = ${}", settings.join(", "), columns.len() + 1)
}
