//! Finds the folders that could each fill a stream, and guesses their fields from their first records.

use stepwell_sdk::aws::{self, ListedObject};
use stepwell_sdk::inference::fields_of;
use stepwell_sdk::prelude::*;
use stepwell_sdk::records::Decoder;
use stepwell_sdk::source::{Discovered, Resource};

use crate::folder::Folder;

const SAMPLED_RECORDS: u32 = 100;

pub fn sample(folder: &Folder, object: &ListedObject, decoder: &Decoder) -> Result<Vec<Value>> {
    let name = format!("s3://{}/{}", folder.bucket, object.key);
    decoder.start(&name, aws::s3_open_object(&folder.bucket, &object.key, None)?);
    let read = |text: &String| {
        let unfit = || Failure::permanent("RecordDoesNotFit", format!("{name} holds something other than records"));
        serde_json::from_str(text).ok().filter(Value::is_object).ok_or_else(unfit)
    };
    decoder.read(SAMPLED_RECORDS)?.iter().map(read).collect()
}

/// One resource for each folder that is directly below. If the first object is in none, or in a partition such as
/// `day=3`, the whole is the one resource.
pub fn page(folder: &Folder, decoder: &Decoder, after: Option<String>) -> Result<Discovered> {
    let is_first = after.is_none();
    let Some(object) = folder.first_after(after)? else { return Ok(Discovered::default()) };
    let directory = folder.below(&object.key).split_once('/').map(|(name, _)| name).filter(|name| !name.contains('='));
    if directory.is_none() && !is_first {
        return Ok(Discovered { resources: Vec::new(), next: Some(object.key) });
    }
    let records = sample(folder, &object, decoder)?;
    let resource = Resource {
        specifier: directory.map(|name| ("directory".to_owned(), name.into())).into_iter().collect(),
        fields: fields_of(&records),
        ..Resource::default()
    };
    // The greatest key that the folder could hold.
    let next = directory.map(|name| format!("{}{name}/{}", folder.prefix, char::MAX));
    Ok(Discovered { resources: vec![resource], next })
}
