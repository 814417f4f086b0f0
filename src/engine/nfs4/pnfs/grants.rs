//! Taking in what LAYOUTGET and GETDEVICEINFO bring.

use super::devices::{Device, DeviceKey};
use super::jobs::{Errand, Get};
use super::layouts::Layout;
use super::returns::Surroundings;
use super::segments::{Context, Lack, Segment};
use super::state::Pnfs;
use crate::engine::caller::Loss;
use crate::proto::nfs4::layout::{Grant, LayoutStateid};

/// After a refusal, a file's transfers go through the metadata server for so long.
const REFUSAL_NS: u64 = 1_000_000_000;

impl Pnfs {
    /// Takes the result of LAYOUTGET, or why there is none.
    pub(super) fn granted(
        &mut self,
        get: Get,
        result: Result<&[u8], &'static str>,
        around: &mut Surroundings<'_>,
    ) {
        let standing = self.layouts.all[get.layout].standing;
        let adopted = result
            .map_err(Lack::Unusable)
            .and_then(|result| self.adopt(get, result, around.now_ns));
        let layout = &mut self.layouts.all[get.layout];
        match (adopted, result) {
            (Err(Lack::Device(id)), Ok(result)) => {
                let key = (standing.client, standing.generation, id);
                if !matches!(self.devices.by_key.insert(key, Device::Asked), Some(Device::Asked)) {
                    self.begin_errand(Errand::DeviceInfo(key));
                }
                return self.parked.push((get, result.into()));
            }
            (Err(Lack::Unusable(cause)), _) => {
                layout.standing.refused_until_ns = around.now_ns + REFUSAL_NS;
                if !std::mem::replace(&mut self.has_named_a_refusal, true) {
                    around.clients[usize::from(standing.client)]
                        .loss
                        .get_or_insert(Loss::Layout(cause));
                }
            }
            _ => {}
        }
        layout.standing.is_getting = false;
        around.waiters.wake(&mut layout.waiters);
    }

    /// Adds all of a grant's segments, or none.
    fn adopt(&mut self, get: Get, result: &[u8], now_ns: u64) -> Result<(), Lack> {
        let (grant, layout) = (Grant::read(result)?, &mut self.layouts.all[get.layout]);
        // It must be returned, even if it is of no use.
        let recalled = layout.standing.stateid.filter(|it| it.name == grant.stateid.name);
        let sequence = recalled.map_or(0, |it| it.sequence).max(grant.stateid.sequence);
        layout.standing.stateid = Some(LayoutStateid { sequence, ..grant.stateid });
        let Layout { handle, standing, segments, files, .. } = layout;
        let context = Context {
            devices: &self.devices,
            client: (standing.client, standing.generation),
            file: handle,
            now_ns,
        };
        let before = (segments.len(), files.len());
        let read = (grant.segments.iter()).try_for_each(|granted| {
            Segment::read(&granted, &context, files).map(|it| segments.push(it))
        });
        let (offset, end) = get.needed.unwrap_or((0, 1));
        let is_short = layout.first_gap(offset, end, get.writes).is_some();
        let adopted = read.and(if is_short {
            Err(Lack::Unusable("a layout that lacks what was asked for"))
        } else {
            Ok(())
        });
        if adopted.is_err() {
            layout.segments.truncate(before.0);
            layout.files.truncate(before.1);
        }
        self.layouts.widest = self.layouts.widest.max(2 * (layout.files.len() - before.1));
        adopted
    }

    pub(super) fn described(
        &mut self,
        key: DeviceKey,
        result: Result<&[u8], &'static str>,
        minor_version: u32,
        around: &mut Surroundings<'_>,
    ) {
        self.devices.learn(key, result, minor_version, around.now_ns);
        for (get, grant) in std::mem::take(&mut self.parked) {
            self.granted(get, Ok(&grant), around);
        }
    }
}
