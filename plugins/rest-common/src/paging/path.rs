//! Paths into a page, such as `page.next`, `data[-1].id` and `@odata.nextLink`.

use stepwell_sdk::prelude::*;

/// The JSON pointer to what the path names, if that is there. A key may have dots of its own.
pub fn pointer(value: &Value, path: &str) -> Option<String> {
    inside(value, path).or_else(|| match path.strip_prefix("response")? {
        rest if rest.is_empty() || rest.starts_with(['.', '[']) => inside(value, rest),
        _ => None,
    })
}

fn inside(value: &Value, path: &str) -> Option<String> {
    let path = path.strip_prefix('.').unwrap_or(path);
    if path.is_empty() {
        return Some(String::new());
    }
    if let Some(items) = value.as_array() {
        let (written, rest) = path.strip_prefix('[')?.split_once(']')?;
        let index = match written.strip_prefix('-') {
            Some(from_end) => items.len().checked_sub(from_end.parse().ok()?)?,
            None => written.parse().ok()?,
        };
        return Some(format!("/{index}{}", inside(items.get(index)?, rest)?));
    }
    let ends = path.match_indices(['.', '[']).map(|(at, _)| at).chain([path.len()]);
    ends.into_iter().find_map(|end| {
        let (key, rest) = path.split_at(end);
        let after = inside(value.get(key)?, rest)?;
        Some(format!("/{}{after}", key.replace('~', "~0").replace('/', "~1")))
    })
}

/// The place that the path names. What is missing on the way to it is made.
pub fn place<'a>(value: &'a mut Value, path: &str) -> Option<&'a mut Value> {
    if let Some(pointer) = pointer(value, path) {
        return value.pointer_mut(&pointer);
    }
    let mut place = value;
    for key in path.strip_prefix("response.").unwrap_or(path).split('.') {
        if !place.is_object() {
            *place = json!({});
        }
        place = &mut place[key];
    }
    Some(place)
}

/// The dotted paths of the fields that `is_wanted` picks by name and value, for a message to suggest.
pub fn find_all(value: &Value, is_wanted: &dyn Fn(&str, &Value) -> bool) -> Vec<String> {
    let mut found = Vec::new();
    for (key, field) in value.as_object().into_iter().flatten() {
        if is_wanted(key, field) {
            found.push(key.clone());
        } else {
            found.extend(find_all(field, is_wanted).into_iter().map(|inner| format!("{key}.{inner}")));
        }
        if found.len() >= 5 {
            break;
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_has_dots_indexes_and_keys_with_dots() {
        let page = json!({ "data": [{ "id": 1 }, { "id": 2 }], "@odata.nextLink": 3, "a/b": { "c": 4 } });
        for (path, found) in [("data[-1].id", 2), ("response.data[0].id", 1), ("@odata.nextLink", 3), ("a/b.c", 4)] {
            assert_eq!(page.pointer(&pointer(&page, path).unwrap()).unwrap(), found, "{path}");
        }
        for absent in ["data[2]", "data[-3]", "data[-0]", "data.id", "responses", "a/b.c.d"] {
            assert_eq!(pointer(&page, absent), None, "{absent}");
        }
    }
}
