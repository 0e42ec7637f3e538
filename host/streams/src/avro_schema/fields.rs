//! The fields of a stream that would hold a schema's data.

use stepwell_config::streams::{Column, TypeKind, UNBOUNDED};

use super::{Schema, Type};

/// A schema that names its types again can stand for far more than it spells out.
const MOST_TYPES: usize = 10_000;
const MAX_DEPTH: usize = 16;

impl Schema {
    /// Text stands for what has no type here, such as a union of several or a record that holds itself.
    pub(crate) fn field_kind(&self) -> TypeKind {
        self.kind_of(&self.root, &mut Vec::new(), &mut { MOST_TYPES })
    }

    fn kind_of<'a>(&'a self, of: &'a Type, open: &mut Vec<&'a Type>, budget: &mut usize) -> TypeKind {
        let (of, text) = (self.resolved(of), TypeKind::Text(UNBOUNDED));
        *budget = budget.saturating_sub(1);
        if *budget == 0 || open.len() > MAX_DEPTH || open.iter().any(|outer| std::ptr::eq(*outer, of)) {
            return text;
        }
        open.push(of);
        let mut inner = |of| self.kind_of(of, open, budget).nullable();
        let kind = match of {
            Type::Boolean => TypeKind::Boolean,
            Type::Int => TypeKind::Integer(32),
            Type::Long => TypeKind::Integer(64),
            Type::Float => TypeKind::Float,
            Type::Double => TypeKind::Double,
            Type::Bytes | Type::Fixed(_) => TypeKind::Bytes(UNBOUNDED),
            Type::Logical { meaning, .. } => meaning.field_kind(),
            Type::Array(item) => TypeKind::Array(inner(item).into()),
            Type::Map(value) => TypeKind::Map(text.required().into(), inner(value).into()),
            Type::Record(record) if !record.fields.is_empty() => {
                TypeKind::Row(record.fields.iter().map(|field| Column::new(&field.name, inner(&field.of))).collect())
            }
            Type::Union(branches) => {
                let others: Vec<_> = branches.iter().filter(|branch| !matches!(branch, Type::Null)).collect();
                if let [only] = others[..] { inner(only).kind } else { text }
            }
            _ => text,
        };
        open.pop();
        kind
    }
}
