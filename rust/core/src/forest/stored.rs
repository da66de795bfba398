//! A tree in a file: its nodes and its leaves' members as little-endian bytes.

use ciborium::Value;
use serde::{Deserialize, Serialize};

use super::{DecisionTree, Node, PLACE_FEATURES};

/// A leaf stores its count of members and `LEAF`; a split its threshold and its feature. Each then stores
/// the place of its members or of its children.
const NODE_BYTES: usize = 10;
const LEAF: u16 = u16::MAX;

#[derive(Serialize, Deserialize)]
pub(super) struct StoredTree {
    directions: [[f32; 3]; PLACE_FEATURES],
    nodes: Value,
    members: Value,
}

impl From<DecisionTree> for StoredTree {
    fn from(DecisionTree { directions, nodes, members }: DecisionTree) -> Self {
        let bytes = |node: &Node| {
            let (first, kind, place) = match node.count {
                0 => (node.threshold.to_bits(), node.feature, node.next),
                count => (count.into(), LEAF, node.start),
            };
            first.to_le_bytes().into_iter().chain(kind.to_le_bytes()).chain(place.to_le_bytes())
        };
        let members = Value::Bytes(members.into_iter().flat_map(u16::to_le_bytes).collect());
        Self { directions, nodes: Value::Bytes(nodes.iter().flat_map(bytes).collect()), members }
    }
}

impl TryFrom<StoredTree> for DecisionTree {
    type Error = &'static str;
    fn try_from(StoredTree { directions, nodes, members }: StoredTree) -> Result<Self, Self::Error> {
        const BROKEN: &str = "a tree's nodes do not fit together";
        let records = nodes.as_bytes().ok_or(BROKEN)?.as_chunks::<NODE_BYTES>().0;
        let members: Vec<u16> =
            members.as_bytes().ok_or(BROKEN)?.as_chunks().0.iter().copied().map(u16::from_le_bytes).collect();
        let node = |(index, &[a, b, c, d, e, f, g, h, i, j]): (usize, &[u8; NODE_BYTES])| {
            let (first, place) = (u32::from_le_bytes([a, b, c, d]), u32::from_le_bytes([g, h, i, j]));
            match u16::from_le_bytes([e, f]) {
                LEAF => {
                    let count = u16::try_from(first).ok().filter(|count| *count > 0)?;
                    (place as usize + usize::from(count) <= members.len()).then_some(Node {
                        threshold: f32::INFINITY,
                        feature: 0,
                        count,
                        next: index as u32,
                        start: place,
                    })
                }
                // Children come later, so every path ends.
                feature => (index + 1..records.len() - 1).contains(&(place as usize)).then_some(Node {
                    threshold: f32::from_bits(first),
                    feature,
                    count: 0,
                    next: place,
                    start: 0,
                }),
            }
        };
        let nodes: Option<Vec<Node>> = records.iter().enumerate().map(node).collect();
        Ok(Self { directions, nodes: nodes.filter(|nodes| !nodes.is_empty()).ok_or(BROKEN)?, members })
    }
}
