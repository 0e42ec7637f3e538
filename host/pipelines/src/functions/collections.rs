//! Arrays, maps and rows.

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use arrow::compute::{is_null, nullif, take};
use arrow::datatypes::DataType::{self, Boolean, Int32, Utf8};
use datafusion_expr::Expr;
use indexmap::IndexMap;
use stepwell_config::source::one_of;

use super::call::{Call, Table, literal_whole};
use super::kernel::{by_array, spread};
use super::text::joined;
use crate::kept::Kept;
use crate::problem::problem;
use crate::scalar::{Scalar, reader};
use crate::sizes::Size;
use crate::types::{common, list_of, map_of, names_of, parts_of, row_of};
use crate::{Result, budget};

pub const ALL: Table = &[
    ("ROW", |call| {
        let returns =
            row_of(call.types.iter().enumerate().map(|(index, part)| (format!("EXPR${index}"), part.clone())));
        call.takes("a*")?.with_nulls(returns, |args| Ok(Scalar::List(args.into())))
    }),
    ("ARRAY", |call| {
        let mut call = call.takes("a*")?;
        let item = call.unify(0..call.args.len())?;
        call.with_nulls(list_of(item), |args| Ok(Scalar::List(args.into())))
    }),
    ("MAP", |mut call| {
        let count = call.args.len();
        if count == 0 || count % 2 == 1 {
            return Err(call.mismatch("give it keys and values by turns"));
        }
        let returns = map_of(call.unify((0..count).step_by(2))?, call.unify((1..count).step_by(2))?);
        call.with_nulls(returns, |args| Ok(map(args.chunks_exact(2).map(|pair| (&pair[0], &pair[1])))))
    }),
    ("$FIELD", |call| field(call.args[0].clone(), &call.types[0], call.text_at(1)?)),
    ("$ITEM", item),
    ("CARDINALITY", |call| {
        if matches!(call.types[..], [DataType::Map(..)]) { call } else { call.takes("l")? }
            .gives(Int32, |args| args[0].items().len().into())
    }),
    ("ELEMENT", |call| {
        let (call, item) = with_part(call.takes("l")?, 0);
        call.tries(item, |args| match args[0].items() {
            [_, _, ..] => Err(problem("ELEMENT was given an array of more than one item", "use array[1]")),
            items => Ok(items.first().cloned().into()),
        })
    }),
    ("MAP_KEYS MAP_VALUES", |call| {
        let index = usize::from(call.name == "MAP_VALUES");
        let (call, part) = with_part(call.takes("m")?, index);
        call.gives(list_of(part), move |args| {
            args[0].items().iter().map(|entry| entry.items()[index].clone()).collect()
        })
    }),
    ("MAP_ENTRIES", |call| {
        let call = call.takes("m")?;
        let entry = row_of(["key", "value"].into_iter().zip(parts_of(&call.types[0]).into_iter().cloned()));
        call.gives(list_of(entry), |args| args[0].clone())
    }),
    ("MAP_FROM_ARRAYS", |call| {
        let (call, key) = with_part(call.takes("ll")?, 0);
        let returns = map_of(key, parts_of(&call.types[1])[0].clone());
        call.tries(returns, |args| match (args[0].items(), args[1].items()) {
            (keys, values) if keys.len() == values.len() => Ok(map(keys.iter().zip(values))),
            _ => Err(problem("MAP_FROM_ARRAYS was given arrays of two lengths", "filter such records out")),
        })
    }),
    ("MAP_UNION", |call| {
        of_one_type(call.takes("m*")?, |args| {
            map(args.iter().flat_map(Scalar::items).map(|entry| (&entry.items()[0], &entry.items()[1])))
        })
    }),
    ("ARRAY_CONCAT", |call| {
        of_one_type(call.takes("l*")?, |args| args.iter().flat_map(Scalar::items).cloned().collect())
    }),
    ("ARRAY_DISTINCT", |call| of_one_type(call.takes("l")?, distinct)),
    ("ARRAY_UNION", |call| of_one_type(call.takes("ll")?, distinct)),
    ("ARRAY_REVERSE", |call| of_one_type(call.takes("l")?, |args| args[0].items().iter().rev().cloned().collect())),
    ("ARRAY_SORT", |call| {
        of_one_type(call.takes("l")?, |args| {
            let mut items = args[0].items().to_vec();
            items.sort_by_cached_key(Kept::of);
            Scalar::List(items)
        })
    }),
    ("ARRAY_MIN ARRAY_MAX", |call| {
        let (is_least, (call, item)) = (call.name == "ARRAY_MIN", with_part(call.takes("l")?, 0));
        call.gives(item, move |args| {
            let items = args[0].items().iter().filter(|item| !item.is_null()).cloned();
            if is_least { items.min_by_key(Kept::of) } else { items.max_by_key(Kept::of) }.into()
        })
    }),
    ("ARRAY_CONTAINS", |call| with_item(call, |_| Boolean, |items, item| items.contains(item).into())),
    ("ARRAY_POSITION", |call| {
        with_item(
            call,
            |_| Int32,
            |items, item| {
                (!item.is_null())
                    .then(|| items.iter().position(|each| each == item).map_or(0, |index| index + 1))
                    .into()
            },
        )
    }),
    ("ARRAY_REMOVE", |call| {
        with_item(call, list_of, |items, item| items.iter().filter(|each| *each != item).cloned().collect())
    }),
    ("ARRAY_APPEND", |call| with_item(call, list_of, |items, item| items.iter().chain([item]).cloned().collect())),
    ("ARRAY_PREPEND", |call| {
        with_item(call, list_of, |items, item| [item].into_iter().chain(items).cloned().collect())
    }),
    ("ARRAY_JOIN", |call| match call.takes("lsS")? {
        call if call.types[0] != list_of(Utf8) => Err(call.mismatch("CAST the array to ARRAY<STRING>")),
        call => call.tries(Utf8, |args| {
            let filled = args[0].items().iter().map(|item| args.get(2).filter(|_| item.is_null()).unwrap_or(item));
            joined(filled, args[1].text())
        }),
    }),
];

/// A later value takes the place of an earlier one with the same key.
fn map<'a: 'b, 'b>(entries: impl Iterator<Item = (&'b Scalar<'a>, &'b Scalar<'a>)>) -> Scalar<'a> {
    let unique: IndexMap<_, _> =
        entries.map(|(key, value)| (Kept::of(key), Scalar::pair(key.clone(), value.clone()))).collect();
    unique.into_values().collect()
}

fn distinct<'a>(arrays: &[Scalar<'a>]) -> Scalar<'a> {
    arrays
        .iter()
        .flat_map(Scalar::items)
        .map(|item| (Kept::of(item), item.clone()))
        .collect::<IndexMap<_, _>>()
        .into_values()
        .collect()
}

fn with_part(call: Call, index: usize) -> (Call, DataType) {
    let part = parts_of(&call.types[0])[index].clone();
    (call, part)
}

fn of_one_type(mut call: Call, body: for<'a> fn(&[Scalar<'a>]) -> Scalar<'a>) -> Result<Expr> {
    let shared = call.unify(0..call.args.len())?;
    call.gives(shared, body)
}

/// For an array and a value, which may be null.
fn with_item(
    call: Call,
    returns: fn(DataType) -> DataType,
    body: for<'a> fn(&[Scalar<'a>], &Scalar<'a>) -> Scalar<'a>,
) -> Result<Expr> {
    let (mut call, item) = with_part(call.takes("la")?, 0);
    let item = common(&item, &call.types[1]).ok_or_else(|| call.mismatch("CAST the value to the type of the items"))?;
    call.convert(0, &list_of(item.clone()))?;
    call.convert(1, &item)?;
    call.with_nulls(returns(item), move |args| {
        Ok(if args[0].is_null() { Scalar::Null } else { body(args[0].items(), &args[1]) })
    })
}

pub fn field(row: Expr, data_type: &DataType, name: &str) -> Result<Expr> {
    let DataType::Struct(fields) = data_type else {
        return Err(problem(
            format!("{} has no field `{name}`", names_of([data_type])),
            "use a dot on a ROW, and brackets on a MAP",
        )
        .near(name));
    };
    let missing = || {
        problem(format!("this row has no field `{name}`"), one_of(name, fields.iter().map(|each| each.name().as_str())))
            .near(name)
    };
    let (index, found) = fields.find(name).ok_or_else(missing)?;
    let read = move |arrays: &[ArrayRef], count| {
        let rows = spread(&arrays[0], count)?;
        let column = rows.as_struct().column(index);
        Ok(if rows.null_count() == 0 || column.data_type().is_null() {
            column.clone()
        } else {
            nullif(column, &is_null(&rows)?)?
        })
    };
    Ok(by_array(&format!(".{name}"), vec![row], found.data_type().clone(), Box::new(read)))
}

/// `array[n]` and `map[key]`.
fn item(mut call: Call) -> Result<Expr> {
    match call.arg(0).1 {
        DataType::Struct(_) => return field(call.args[0].clone(), &call.types[0], call.text_at(1)?),
        DataType::Map(..) => {
            let (key, value) = (parts_of(&call.types[0])[0].clone(), parts_of(&call.types[0])[1].clone());
            let key = common(&key, &call.types[1])
                .ok_or_else(|| call.mismatch("CAST the key to the type of the map's keys"))?;
            call.convert(0, &map_of(key.clone(), value))?;
            call.convert(1, &key)?;
        }
        _ if literal_whole(&call.args[1]).is_some_and(|index| index < 1) => {
            return Err(problem("an array's items count from 1", "write [1] for the first"));
        }
        _ => call = call.takes("li")?,
    }
    let find = |arrays: &[ArrayRef], count: usize| {
        let (holder, wanted) = (&arrays[0], reader(&arrays[1]));
        let (offsets, keys, values) = match holder.as_map_opt() {
            Some(map) => (map.offsets(), Some(reader(map.keys())), map.values()),
            None => (holder.as_list::<i32>().offsets(), None, holder.as_list::<i32>().values()),
        };
        let (mut positions, mut bytes) = (Vec::with_capacity(count), 0);
        for row in 0..count {
            budget::check()?;
            let (own, wanted) = (row.min(holder.len() - 1), wanted(row.min(arrays[1].len() - 1)));
            let mut places = offsets[own] as usize..offsets[own + 1] as usize;
            let found = match &keys {
                _ if holder.is_null(own) => None,
                Some(key) => places.find(|place| key(*place) == wanted),
                None => usize::try_from(wanted.whole() - 1).ok().and_then(|index| places.nth(index)),
            };
            // Every row may take the same item of a constant.
            if let Some(place) = found.filter(|_| holder.len() < count) {
                bytes += Size::of_rows(values, place..place + 1).bytes;
            }
            positions.push(found.map(|place| place as u32));
        }
        budget::make_room(bytes)?;
        Ok(take(values, &UInt32Array::from(positions), None)?)
    };
    let returns = parts_of(&call.types[0]).pop().cloned().unwrap_or(DataType::Null);
    Ok(by_array("[]", call.args, returns, Box::new(find)))
}
