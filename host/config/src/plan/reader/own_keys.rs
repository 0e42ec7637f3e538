//! Which step types read each object of a config, so that a slip gets a suggestion from their keys alone.

use std::collections::HashMap;
use std::sync::Arc;

use crate::plan::layers::Layers;
use crate::source::{Node, Span};
use crate::{Catalog, StepType, format};

#[derive(Default)]
pub(in crate::plan) struct OwnKeys(HashMap<Span, Vec<Arc<StepType>>>);

impl OwnKeys {
    /// Without a type, the step's layers are noted as read by none.
    pub fn note(&mut self, layers: &Layers, step_type: Option<&Arc<StepType>>) {
        for layer in layers.nodes() {
            self.0.entry(layer.span.clone()).or_default();
            let Some(step_type) = step_type else { continue };
            for node in step_type.blocks.iter().filter_map(|block| layer.get(block)).chain([layer]) {
                let readers = self.0.entry(node.span.clone()).or_default();
                if !readers.iter().any(|known| known.name == step_type.name) {
                    readers.push(step_type.clone());
                }
            }
        }
    }

    /// False for a key that only other step types than this object's read.
    pub fn is_of_use(&self, node: &Node, key: &str, catalog: &Catalog) -> bool {
        let Some(readers) = self.0.get(&node.span) else { return true };
        let is_block = |step_type: &Arc<StepType>| step_type.blocks.iter().any(|block| block == key);
        let reads = |step_type: &Arc<StepType>| step_type.has_field(key) || is_block(step_type);
        readers.iter().any(reads)
            || !catalog.step_types().any(reads)
            || ["header", "connector", "trigger", "step"].iter().any(|part| format::is_key_of(part, key))
            || catalog.is_trigger_step(key)
            // A slip in a block's name may be why no type is known.
            || readers.is_empty() && catalog.step_types().any(is_block)
    }
}
