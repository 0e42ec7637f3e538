//! Holds `wit/` against each released version of it: a compiled plugin must go on linking.

#![cfg(test)]

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use wit_parser::{Handle, Resolve, Type, TypeDefKind, WorldItem};

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// The package as one text, so that a test can change it.
fn text_of(folder: &Path) -> String {
    let read = |entry: std::fs::DirEntry| std::fs::read_to_string(entry.path()).unwrap();
    let mut texts: Vec<String> = std::fs::read_dir(folder).unwrap().flatten().map(read).collect();
    texts.sort_by_key(|text| !text.contains("\npackage "));
    texts.concat()
}

/// A type written out to its leaves, with a resource by its name.
fn spelt(resolve: &Resolve, ty: Option<&Type>) -> String {
    let Some(Type::Id(id)) = ty else { return format!("{ty:?}") };
    let inner = |ty: &Type| spelt(resolve, Some(ty));
    match &resolve.types[*id].kind {
        TypeDefKind::Type(ty) => inner(ty),
        TypeDefKind::Resource => format!("resource {:?}", resolve.types[*id].name),
        TypeDefKind::Handle(Handle::Own(id)) => format!("own {}", inner(&Type::Id(*id))),
        TypeDefKind::Handle(Handle::Borrow(id)) => format!("borrow {}", inner(&Type::Id(*id))),
        TypeDefKind::List(ty) => format!("list<{}>", inner(ty)),
        TypeDefKind::Option(ty) => format!("option<{}>", inner(ty)),
        TypeDefKind::Result(both) => {
            format!("result<{}, {}>", spelt(resolve, both.ok.as_ref()), spelt(resolve, both.err.as_ref()))
        }
        TypeDefKind::Tuple(tuple) => {
            format!("tuple<{}>", tuple.types.iter().map(|ty| inner(ty) + ", ").collect::<String>())
        }
        TypeDefKind::Enum(all) => {
            format!("enum {}", all.cases.iter().map(|case| format!("{}, ", case.name)).collect::<String>())
        }
        TypeDefKind::Flags(all) => {
            format!("flags {}", all.flags.iter().map(|flag| format!("{}, ", flag.name)).collect::<String>())
        }
        TypeDefKind::Record(all) => {
            format!(
                "record({})",
                all.fields.iter().map(|field| format!("{}: {}, ", field.name, inner(&field.ty))).collect::<String>()
            )
        }
        TypeDefKind::Variant(all) => {
            let cases = all.cases.iter().map(|case| format!("{}: {}, ", case.name, spelt(resolve, case.ty.as_ref())));
            format!("variant({})", cases.collect::<String>())
        }
        other => panic!("the WIT now has a {}: add a spelling for it here", other.as_str()),
    }
}

/// Each type and function of each world, by its place.
fn items(text: &str) -> BTreeMap<String, String> {
    let mut resolve = Resolve::new();
    let package = resolve.push_str("all.wit", text).unwrap();
    let name = &resolve.packages[package].name;
    let mut items = BTreeMap::from([(
        "package".to_owned(),
        format!("{}:{}@{}", name.namespace, name.name, name.version.as_ref().unwrap().major),
    )]);
    for (_, world) in resolve.worlds.iter() {
        for (side, (_, item)) in
            world.imports.iter().map(|each| ("import", each)).chain(world.exports.iter().map(|each| ("export", each)))
        {
            let WorldItem::Interface { id, .. } = item else {
                panic!("the WIT now has an item outside an interface: add a place for it here")
            };
            let interface = &resolve.interfaces[*id];
            let place = format!("{} {side} {}", world.name, interface.name.as_ref().unwrap());
            items.extend(
                interface
                    .types
                    .iter()
                    .map(|(name, id)| (format!("{place}.{name}"), spelt(&resolve, Some(&Type::Id(*id))))),
            );
            for (name, function) in &interface.functions {
                let parameters =
                    function.params.iter().map(|each| format!("{}: {}, ", each.name, spelt(&resolve, Some(&each.ty))));
                let result = spelt(&resolve, function.result.as_ref());
                let signature =
                    format!("{} ({}) -> {result}", function.kind.is_async(), parameters.collect::<String>());
                items.insert(format!("{place}.{name}()"), signature);
            }
        }
    }
    items
}

/// What is gone or changed, and what an old world would newly have to export.
fn breaks(released: &str, present: &str) -> Vec<String> {
    let (released, present) = (items(released), items(present));
    let changed = released.iter().filter(|(place, spelling)| present.get(*place) != Some(spelling));
    let is_old_world = |world: &str| released.keys().any(|place| place.split(' ').next() == Some(world));
    let demanded = present.iter().filter(|(place, _)| {
        place.ends_with("()")
            && !released.contains_key(*place)
            && place.split_once(" export ").is_some_and(|(world, _)| is_old_world(world))
    });
    changed.chain(demanded).map(|(place, _)| place.clone()).collect()
}

#[test]
fn the_wit_has_only_grown_since_each_release() {
    let releases: Vec<_> = std::fs::read_dir(root().join("tests/released")).unwrap().flatten().collect();
    assert!(!releases.is_empty());
    for release in releases {
        let broken = breaks(&text_of(&release.path().join("wit")), &text_of(&root().join("wit")));
        assert_eq!(broken, [""; 0], "these break plugins that were built for {:?}", release.file_name());
    }
}

#[test]
fn each_kind_of_break_is_caught_and_an_added_import_is_none() {
    let released = text_of(&root().join("tests/released/1.0.0/wit"));
    let with = |old: &str, new: &str| {
        assert!(released.contains(old));
        breaks(&released, &released.replacen(old, new, 1))
    };
    for (old, new, place) in [
        ("code: string,", "code: string, hint: string,", "step-plugin import types.failure"),
        ("debug,", "trace, debug,", "step-plugin import log.level"),
        ("after-ms(u64)", "after-ms(u32)", "step-plugin export step.wake"),
        ("mark-fatal: func();", "", "step-plugin import call.mark-fatal()"),
        ("read: func(max: u32)", "read: func(max: u64)", "step-plugin import types.[method]content.read()"),
        ("describe: func() -> json;", "describe: func() -> json; stop: func();", "source-plugin export source.stop()"),
        ("import deadline;", "", "step-plugin import deadline.queue"),
        ("plugin@1.0.0", "plugin@2.0.0", "package"),
    ] {
        assert!(with(old, new).contains(&place.to_owned()), "{place}: {:?}", with(old, new));
    }
    assert_eq!(with("mark-fatal: func();", "mark-fatal: func(); attempt: func() -> u32;"), [""; 0]);
    assert_eq!(with("plugin@1.0.0", "plugin@1.1.0"), [""; 0]);
}
