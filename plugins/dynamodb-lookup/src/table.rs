//! Gets many items in few round trips, with no more rights than the role has.

use stepwell_sdk::prelude::*;

use crate::Config;

const DYNAMODB: aws::JsonService =
    aws::JsonService { name: "dynamodb", target_prefix: "DynamoDB_20120810", version: "1.0" };
/// DynamoDB's limits.
const KEYS_IN_A_BATCH: usize = 100;
const MAX_KEY_BYTES: usize = 2048;
/// A batch's answer may have 16 MB, and an item 400 KB.
const BATCHES_AT_ONCE: usize = 8;
const ITEMS_AT_ONCE: usize = 128;

type Take<'a> = &'a mut dyn FnMut(&Value) -> Result<()>;

pub struct Table<'a> {
    config: &'a Config,
    /// SDMA's sample policy allows `GetItem` alone.
    may_batch: bool,
}

fn is_number(text: &str) -> bool {
    text.parse::<serde_json::Number>().is_ok()
}

impl<'a> Table<'a> {
    pub fn new(config: &'a Config) -> Self {
        Self { config, may_batch: true }
    }

    /// The keys' types would take `DescribeTable` to learn, so text is tried first, and then numbers where they fit.
    pub fn get(&mut self, values: Vec<String>, take: Take) -> Result<()> {
        let sort = self.config.sort_key.as_ref().zip(self.config.sort_key_value.as_deref());
        let sort_types: &[&str] = if sort.is_some_and(|(_, value)| is_number(value)) { &["S", "N"] } else { &["S"] };
        let mut first_refusal = None;
        for (partition_type, sort_type) in
            ["S", "N"].into_iter().flat_map(|partition| sort_types.iter().map(move |sort| (partition, *sort)))
        {
            let key = |value: &String| {
                let partition = (self.config.partition_key.clone(), json!({ partition_type: value }));
                [partition]
                    .into_iter()
                    .chain(sort.map(|(name, value)| (name.clone(), json!({ sort_type: value }))))
                    .collect::<Value>()
            };
            let keys: Vec<Value> = values
                .iter()
                .filter(|value| value.len() <= MAX_KEY_BYTES && (partition_type == "S" || is_number(value)))
                .map(key)
                .collect();
            if keys.is_empty() && first_refusal.is_some() {
                break;
            }
            match self.get_keys(keys, take) {
                Err(failure) if failure.code == "ValidationException" => {
                    first_refusal = first_refusal.or(Some(failure))
                }
                done => return done.map_err(|failure| explained(failure, "GetItem")),
            }
        }
        first_refusal.map_or(Ok(()), |failure| Err(explained(failure, "GetItem")))
    }

    fn get_keys(&mut self, mut keys: Vec<Value>, take: Take) -> Result<()> {
        let (table, is_consistent) = (&*self.config.table_name, self.config.consistent_read);
        while self.may_batch && keys.len() > 1 {
            let round = keys.split_off(keys.len().saturating_sub(KEYS_IN_A_BATCH * BATCHES_AT_ONCE));
            let input = |keys: &[Value]| json!({ "RequestItems": { table: { "Keys": keys, "ConsistentRead": is_consistent } } });
            let left_before = keys.len() + round.len();
            for (batch, answer) in round
                .chunks(KEYS_IN_A_BATCH)
                .zip(DYNAMODB.call_each::<Value>("BatchGetItem", round.chunks(KEYS_IN_A_BATCH).map(input))?)
            {
                match answer {
                    Err(failure) if failure.code.starts_with("AccessDenied") => {
                        self.may_batch = false;
                        keys.extend_from_slice(batch);
                    }
                    answer => {
                        // Answered under the table's name, even if the config gives its ARN.
                        let (answer, of_table) = (answer?, |part: &Value| part.as_object()?.values().next().cloned());
                        of_table(&answer["Responses"])
                            .as_ref()
                            .and_then(Value::as_array)
                            .into_iter()
                            .flatten()
                            .try_for_each(&mut *take)?;
                        keys.extend(
                            of_table(&answer["UnprocessedKeys"])
                                .and_then(|left| left["Keys"].as_array().cloned())
                                .unwrap_or_default(),
                        );
                    }
                }
            }
            if self.may_batch && keys.len() >= left_before {
                return Err(Failure::retryable(
                    "ThrottlingException",
                    "DynamoDB left every key unread; raise the table's read capacity",
                ));
            }
        }
        for round in keys.chunks(ITEMS_AT_ONCE) {
            let inputs =
                round.iter().map(|key| json!({ "TableName": table, "Key": key, "ConsistentRead": is_consistent }));
            DYNAMODB
                .call_each::<Value>("GetItem", inputs)?
                .try_for_each(|answer| answer?.get("Item").map_or(Ok(()), &mut *take))?;
        }
        Ok(())
    }

    pub fn scan(&self, take: Take) -> Result<()> {
        let mut input = json!({ "TableName": &*self.config.table_name, "ConsistentRead": self.config.consistent_read });
        loop {
            let page: Value = DYNAMODB.call("Scan", &input).map_err(|failure| explained(failure, "Scan"))?;
            page["Items"].as_array().into_iter().flatten().try_for_each(&mut *take)?;
            let Some(last) = page.get("LastEvaluatedKey").filter(|last| last.is_object()) else { return Ok(()) };
            input["ExclusiveStartKey"] = last.clone();
        }
    }
}

fn explained(failure: Failure, action: &str) -> Failure {
    match failure.code.as_str() {
        "AccessDeniedException" => {
            failure.with_fix(&format!("the role's policy must allow dynamodb:{action} on the table"))
        }
        "ResourceNotFoundException" => {
            failure.with_fix("the table does not exist there; check `tableName` and `region`")
        }
        "ValidationException" => {
            failure.with_fix("check `partitionKey`, and give `sortKey` and `sortKeyValue` if the table has a sort key")
        }
        _ => failure,
    }
}
