//! Plain values in whatever types PostgreSQL has inferred.

use std::error::Error;

use bytes::BytesMut;
use tokio_postgres::types::{FromSql, IsNull, ToSql, Type, to_sql_checked};

use crate::SqlValue;

type Converted<T> = Result<T, Box<dyn Error + Sync + Send>>;

/// PostgreSQL's text cannot hold a NUL, so that and this are each stored as this and a digit.
const ESCAPE: char = '\u{1}';

impl ToSql for SqlValue<'_> {
    fn to_sql(&self, wanted: &Type, out: &mut BytesMut) -> Converted<IsNull> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Integer(number) if *wanted == Type::INT4 => i32::try_from(*number)?.to_sql_checked(wanted, out),
            Self::Integer(number) => number.to_sql_checked(wanted, out),
            Self::Text(text) if text.contains(['\0', ESCAPE]) => {
                text.replace(ESCAPE, "\u{1}1").replace('\0', "\u{1}0").to_sql_checked(wanted, out)
            }
            Self::Text(text) => (&**text).to_sql_checked(wanted, out),
            Self::Bytes(bytes) => (&**bytes).to_sql_checked(wanted, out),
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

impl FromSql<'_> for SqlValue<'static> {
    fn from_sql(given: &Type, raw: &[u8]) -> Converted<Self> {
        Ok(match *given {
            Type::INT8 => Self::Integer(i64::from_sql(given, raw)?),
            Type::INT4 => Self::Integer(i32::from_sql(given, raw)?.into()),
            Type::BYTEA => Self::Bytes(raw.to_vec().into()),
            _ => Self::Text(match std::str::from_utf8(raw)? {
                text if text.contains(ESCAPE) => text.replace("\u{1}0", "\0").replace("\u{1}1", "\u{1}").into(),
                text => text.to_owned().into(),
            }),
        })
    }

    fn from_sql_null(_: &Type) -> Converted<Self> {
        Ok(Self::Null)
    }

    fn accepts(given: &Type) -> bool {
        [Type::INT8, Type::INT4, Type::BYTEA, Type::TEXT].contains(given)
    }
}
