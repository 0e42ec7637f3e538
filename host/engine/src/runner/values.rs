//! Reads and writes the values that a run's steps share: `$temp`, loops' items, and the answers that loops collect.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::{Value, json};
use stepwell_config::TempNames;
use stepwell_contract::{Failure, Result};

use super::Runner;
use crate::frame::Frame;
use crate::parts::{PartChange, parse_part};
use crate::progress::Loop;
use crate::temp::{Large, MAX_TEMP_BYTES, TempUpdate, too_large};

pub(super) const ITEMS_IN_A_PART: usize = 100;

impl Runner {
    /// What a step or a condition at this path sees. Of the large values, only those in `names` are loaded.
    pub(super) async fn frame(&mut self, path: &[usize], names: &TempNames) -> Result<Frame> {
        let mut frame = Frame {
            own_large: self.at(path).large.clone(),
            item_indexes: path.to_vec(),
            state: self.progress.saved.as_ref().map(|saved| saved.value.clone()).unwrap_or_default(),
            parts: Some(self.driver.parts.clone()),
            ..Frame::default()
        };
        for depth in (0..=path.len()).rev() {
            let progress = self.at(&path[..depth]);
            let (small, large) = (progress.temp.clone(), progress.large.clone());
            self.add_temp(&mut frame, small, &large, names).await?;
            if depth == path.len() {
                frame.own_temp = frame.temp.len();
                continue;
            }
            let item = self.item_value(&path[..=depth]).await?;
            let (step, entered) = (self.at(&path[..depth]).step, self.at(&path[..depth]).entered);
            let for_each = self.job.trigger().groups_at(step).nth(entered).and_then(|group| group.for_each.as_ref());
            if let Some(alias) = for_each.and_then(|for_each| for_each.alias.as_ref()).filter(|alias| names.has(alias))
            {
                // Inside the loop it hides a value of the same name outside it.
                let inside = frame.temp.len() - 1 - large.keys().filter(|name| names.has(name)).count();
                frame.temp.insert(inside, Arc::new(json!({ alias: *item })));
            }
            if depth + 1 == path.len()
                && let Some(looping) = &self.at(&path[..depth]).looping
            {
                frame.key_scope = format!("/{}/{}", looping.list, path[depth]);
                (frame.item, frame.is_collected) = (Some(item), looping.answers.is_some());
            }
        }
        if let Some(handling) = &self.progress.handling {
            let (trigger, Failure { code, message, .. }) = (self.job.trigger(), &handling.failure);
            frame.failure = Some(json!({
                "code": code, "message": stepwell_contract::shorten(message), "connector": self.job.library.connector_name(),
                "step": handling.step.map_or(0, |step| step + 1),
                "stepType": handling.step.map_or("none", |step| &trigger.steps[step].step_type.name),
            }));
            frame.key_scope += &format!("/failure/{}", handling.number);
            let (small, large) = (self.progress.temp.clone(), self.progress.large.clone());
            self.add_temp(&mut frame, small, &large, names).await?;
        }
        Ok(frame)
    }

    async fn add_temp(
        &mut self,
        frame: &mut Frame,
        small: Arc<Value>,
        large: &BTreeMap<String, Large>,
        names: &TempNames,
    ) -> Result<()> {
        frame.temp.push(small);
        for (_, Large { list, .. }) in large.iter().filter(|(name, _)| names.has(name)) {
            frame.temp.push(self.part(*list, 0).await?);
        }
        Ok(())
    }

    async fn item_value(&mut self, path: &[usize]) -> Result<Arc<Value>> {
        if let Some(value) = self.item(path).and_then(|item| item.value.clone()) {
            return Ok(value);
        }
        let (index, outer) = path.split_last().unwrap_or((&0, &[]));
        let list = self.at(outer).looping.as_ref().map_or(0, |looping| looping.list);
        let position = index / ITEMS_IN_A_PART;
        self.loaded.retain(|(of_list, at), _| *of_list != list || *at == position);
        let value = Arc::new(self.part(list, position).await?[index % ITEMS_IN_A_PART].clone());
        if let Some(item) = self.item(path) {
            item.value = Some(value.clone());
        }
        Ok(value)
    }

    /// Those of a list that are yet to be committed.
    fn unstored(&self, wanted: u32) -> impl Iterator<Item = (usize, &bytes::Bytes)> {
        self.news.parts.iter().filter_map(move |change| match change {
            PartChange::Put { list, position, bytes } if *list == wanted => Some((*position, bytes)),
            _ => None,
        })
    }

    async fn part(&mut self, list: u32, position: usize) -> Result<Arc<Value>> {
        if let Some(value) = self.loaded.get(&(list, position)) {
            return Ok(value.clone());
        }
        let unstored = self.unstored(list).find(|(at, _)| *at == position).map(|(_, bytes)| bytes.clone());
        let value = match unstored {
            Some(bytes) => parse_part(Some(&bytes))?,
            None => self.driver.parts.value(list, position).await?,
        };
        self.loaded.insert((list, position), value.clone());
        Ok(value)
    }

    pub(super) fn drop_list(&mut self, list: u32) {
        self.loaded.retain(|(of_list, _), _| *of_list != list);
        self.news.parts.push(PartChange::Drop { list });
    }

    pub(super) fn update_temp(&mut self, path: &[usize], update: TempUpdate) {
        for name in update.small.keys().chain(update.large.iter().map(|(name, _)| name)) {
            if let Some(replaced) = self.at(path).large.remove(name) {
                self.drop_list(replaced.list);
            }
        }
        for (name, bytes) in update.large {
            let list = self.progress.new_number();
            self.at(path).large.insert(name, Large { list, bytes: bytes.len() });
            self.news.parts.push(PartChange::Put { list, position: 0, bytes });
        }
        self.at(path).temp = Arc::new(update.small.into());
    }

    /// Makes this the item's last answer, if its loop collects those. `None` is for a step that has given none.
    pub(super) fn collect(&mut self, path: &[usize], answer: Option<String>, step: usize) {
        let Some((index, outer)) = path.split_last() else { return };
        let Some(list) = self.at(outer).looping.as_ref().and_then(|looping| looping.answers) else { return };
        let is_json = |text: &String| serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok();
        let answer = answer.filter(is_json).unwrap_or_else(|| "null".to_owned());
        let earlier = self.item(path).map_or(0, |item| std::mem::replace(&mut item.answer_bytes, answer.len()));
        let Some(looping) = &mut self.at(outer).looping else { return };
        looping.answer_bytes = looping.answer_bytes - earlier + answer.len();
        let is_too_large = looping.answer_bytes > MAX_TEMP_BYTES;
        self.news.parts.push(PartChange::Put { list, position: *index, bytes: answer.into() });
        if is_too_large {
            self.fail_at(path, step, too_large().at("in `collect`"));
            if let Some(failed) = &mut self.at(path).failed {
                failed.is_fatal = true;
            }
        }
    }

    /// The list that `collect` gives, as JSON text. An item that has no answer is null in it.
    pub(super) async fn collected(&self, looping: &Loop, list: u32) -> Result<String> {
        let mut answers: BTreeMap<usize, bytes::Bytes> = self.driver.parts.all(list).await?.into_iter().collect();
        answers.extend(self.unstored(list).map(|(position, bytes)| (position, bytes.clone())));
        let texts = (0..looping.count)
            .map(|index| answers.get(&index).map_or("null".into(), |text| String::from_utf8_lossy(text)));
        Ok(format!("[{}]", texts.collect::<Vec<_>>().join(",")))
    }
}
