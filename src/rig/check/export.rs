//! Checks of the export and of the way to it. They leave nothing behind.

use std::time::Instant;

use super::ceiling::Ceiling;
use super::checklist::{Check, Checked, NEAR_LIMIT_SHARE, rough_rate};
use crate::data::units::{bytes_text, count_text};
use crate::data::{CheckItem, Failure, Fill, Grade, IoBackend, Op, Rate, SetupFacts, Topic};
use crate::rig::context::Context;
use crate::rig::exports::{OpenExport, OpenExports};
use crate::rig::fileset::capacity::{
    check_free_space, check_memory, files_that_fit, times_that_fit, whole_need,
};
use crate::rig::fileset::claim::find_folder;
use crate::rig::fileset::folder::Folder;
use crate::rig::fileset::probe;
use crate::rig::local::LocalRig;
use crate::rig::workers::client_load::{self, LoadSampler};
use crate::sys::links::{self, Interface};
use crate::workload::call::{Request, Response, Space};
use crate::workload::fileset::{Layout, Scale};
use crate::workload::provision::Shortfall;

const ROUND_TRIPS: usize = 21;
/// Look up, modify, extend and delete.
const FOLDER_RIGHTS: u32 = 0x02 | 0x04 | 0x08 | 0x10;
const MIN_DATAGRAM_BUFFER_BYTES: usize = 4 << 20;
/// A search on a good server goes at least this high.
const SEARCH_RATE_PER_S: f64 = 100_000.0;

impl Check<'_> {
    pub(super) fn export(
        &self,
        rig: &mut LocalRig,
        ceiling: Option<Ceiling>,
        checked: &mut Checked,
    ) -> Result<(), Failure> {
        let facts = rig.facts().clone();
        let exports = &mut rig.exports;
        for OpenExport { context, name, .. } in &mut exports.each {
            checked.add_about(name.as_deref(), Topic::Reach, reach(context))?;
        }
        let is_unreached = |it: &CheckItem| it.topic == Topic::Reach && it.grade == Grade::Failed;
        if checked.findings.iter().any(is_unreached) {
            return Ok(());
        }
        checked.client.reaches_export = Some(true);
        if let Err(failure) = self.connections(exports, &facts, checked) {
            return checked.add(Topic::Io, Err(failure));
        }
        let interfaces = links::towards(&facts.addresses, &self.setup.sources);
        checked.client.interfaces = interfaces.iter().map(|it| it.name.clone()).collect();
        checked.client.link_bits_per_s = interfaces.iter().map(|it| it.bits_per_s).sum();
        checked
            .findings
            .extend(ceiling.map(|c| link(&interfaces, c.wire_bytes_per_call, self.rate)));
        if let Some(existing) = &facts.existing {
            let files = count_text(existing.sampled_files);
            let text = format!("{files} existing files may be loaded, and nothing is written");
            checked.findings.extend([CheckItem::new(Topic::Rights, text), self.limits(&facts)]);
            return Ok(());
        }
        let needs_files = (self.workload.parts())
            .any(|(part, _)| !Layout::new(part, Scale::Files(1)).is_ok_and(|set| set.is_empty()));
        for OpenExport { context, name, .. } in &mut exports.each {
            let rights = rights(context);
            let tries_procedures = rights.is_ok() && needs_files;
            checked.add_about(name.as_deref(), Topic::Rights, rights)?;
            if tries_procedures {
                checked.add_about(name.as_deref(), Topic::Procedures, self.procedures(context))?;
            }
            // Each further check would wait as long for the same silence.
            if context.mount.client.is_unanswered {
                return Ok(());
            }
        }
        checked.findings.push(self.limits(&facts));
        for OpenExport { context, name, .. } in &mut exports.each {
            checked.add_about(name.as_deref(), Topic::Space, self.space(context, facts.fill))?;
        }
        Ok(())
    }

    /// Opens as many connections as a run would, and times the sampler on them.
    fn connections(
        &self,
        exports: &OpenExports,
        facts: &SetupFacts,
        checked: &mut Checked,
    ) -> Result<(), Failure> {
        let placement = exports.place(self.demand())?;
        let sockets = exports.connector.connect(placement.cpus.len(), placement.connections)?;
        let channels = sockets.iter().flat_map(|sockets| &sockets.channels);
        let buffers = channels.filter_map(|channel| channel.socket.recv_buffer_size().ok());
        let uses_datagram_sockets = !facts.transport.is_reliable() && facts.io != IoBackend::Xdp;
        let buffer_bytes = buffers.min().filter(|_| uses_datagram_sockets);
        let mut text =
            format!("{}; connections opened: {}", facts.back_end(), placement.connections);
        text.extend(buffer_bytes.map(|n| format!(", with buffers of {}", bytes_text(n as u64))));
        let io = CheckItem::new(Topic::Io, text)
            .with("connections", placement.connections as f64)
            .warn_if(
                facts.io == IoBackend::Epoll
                    && self.setup.io.is_none()
                    && facts.transport.uses_sockets(),
                "io_uring is not available. Allow it, or give --io epoll to accept that.",
            )
            .warn_if(
                exports.connector.copies_xdp_frames(),
                "AF_XDP pays only with a driver that has zero-copy. Give --transport udp in place \
                 of --io xdp.",
            )
            .warn_if(
                buffer_bytes.is_some_and(|bytes| bytes < MIN_DATAGRAM_BUFFER_BYTES),
                "Bursts of replies will be dropped. Run: sysctl net.core.rmem_max=16777216",
            );
        let sampler = LoadSampler::new(facts, &self.setup.sources, &placement.cpus);
        let cost = (0..5).map(|_| sampler.read_sockets()).min().unwrap_or_default();
        let (cost_us, period) = (cost.as_secs_f64() * 1e6, client_load::period(cost));
        let share = cost.div_duration_f64(period);
        let text = format!("{cost_us:.0} µs every {period:.1?}, {:.3}% of one core", share * 100.0);
        let sampler = CheckItem::new(Topic::Monitor, text).with("sample_us", cost_us);
        checked.findings.extend([io, sampler.with("share", share)]);
        exports.each.iter().try_for_each(|export| export.context.mount.await_accepts())
    }

    fn procedures(&self, context: &mut Context) -> Result<CheckItem, Failure> {
        let found = find_folder(context)?;
        let (is_new, root) = (found.is_none(), context.mount.export.root);
        let make = || Folder::find_or_make(&mut context.mount.client, root, &context.setup.dir);
        let folder = found.map_or_else(make, Ok)?;
        let tried = probe::try_procedures(context, &folder, self.workload);
        if is_new && !context.mount.client.is_unanswered {
            folder.dissolve(&mut context.mount.client)?;
        }
        let text = format!("the server does each of the mix's procedures, {} in all", tried?);
        Ok(CheckItem::new(Topic::Procedures, text))
    }

    fn limits(&self, facts: &SetupFacts) -> CheckItem {
        let [read, write] = [facts.max_read_bytes, facts.max_write_bytes].map(f64::from);
        let is_split = |op, limit| {
            self.workload.parts().any(|(part, _)| {
                let transfers = if op == Op::Read { &part.read } else { &part.write };
                part.ops[op] > 0.0 && transfers.bytes.quantile(0.5) > limit
            })
        };
        let [read_text, write_text] = [read, write].map(|bytes| bytes_text(bytes as u64));
        CheckItem::new(
            Topic::Limits,
            format!("a call reads up to {read_text}, and writes up to {write_text}"),
        )
        .with("max_read_bytes", read)
        .with("max_write_bytes", write)
        .warn_if(
            is_split(Op::Read, read) || is_split(Op::Write, write),
            "Most of the mix's transfers will be split into smaller calls. Raise the server's \
                 limit, use TCP, or lower --io-size.",
        )
    }

    fn space(&self, context: &mut Context, fill: Fill) -> Result<CheckItem, Failure> {
        let root = context.mount.export.root;
        let folder = find_folder(context).unwrap_or_default();
        let space = context.mount.space(&folder.as_ref().map_or(root, |folder| folder.handle))?;
        let scale = Scale::at(self.rate, self.setup.files);
        let layouts = context.share.own_layouts(self.workload, scale)?;
        check_memory(&layouts)?;
        let needed = whole_need(self.workload, &layouts, fill, 1);
        let finding = describe_space(space, needed, scale);
        let is_planned = self.rate.is_some() || self.setup.files.is_some();
        match space.map_or(Ok(()), |space| check_free_space(needed, space)) {
            // What an earlier run left may make up the difference.
            Err(Failure::Cannot { remedy, .. }) if folder.is_some() || !is_planned => {
                Ok(finding.warn_if(true, &format!("That may not fit. {remedy}")))
            }
            Ok(()) if !is_planned && self.workload.grows_with_rate() => {
                Ok(with_headroom(finding, needed, space))
            }
            outcome => outcome.map(|()| finding),
        }
    }
}

/// Warns if a set that grows with the load would outgrow `space` in a search.
fn with_headroom(finding: CheckItem, needed: Shortfall, space: Option<Space>) -> CheckItem {
    let Some(space) = space else { return finding };
    let most_per_s = Scale::SAMPLE_PER_S * times_that_fit(needed, space);
    let remedy = format!(
        "The set grows with the load, and has room up to about {}. For a search beyond that, fix \
         its size, as with --files {}.",
        rough_rate(most_per_s.min(SEARCH_RATE_PER_S)),
        files_that_fit(needed, space).unwrap_or(1)
    );
    finding.with("room_calls_per_s", most_per_s).warn_if(most_per_s < SEARCH_RATE_PER_S, &remedy)
}

fn reach(context: &mut Context) -> Result<CheckItem, Failure> {
    let server = &mut context.mount;
    let mut times_us = Vec::new();
    for _ in 0..ROUND_TRIPS {
        let start = Instant::now();
        server.client.attempt(Request::Getattr(&server.export.root), &server.path, &[])?;
        times_us.push(start.elapsed().as_secs_f64() * 1e6);
    }
    times_us.sort_by(f64::total_cmp);
    let median_us = times_us[ROUND_TRIPS / 2];
    let addresses = server.addresses.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    let version = server.protocol().version;
    let text = format!(
        "mounted with NFSv{version} at {addresses}; a lone GETATTR takes {median_us:.0} µs"
    );
    Ok(CheckItem::new(Topic::Reach, text).with("getattr_us", median_us))
}

fn link(interfaces: &[Interface], bytes_per_call: f64, planned: Option<Rate>) -> CheckItem {
    let names: Vec<_> = interfaces.iter().map(|interface| &*interface.name).collect();
    let names = if names.is_empty() { "an unknown interface".into() } else { names.join(", ") };
    let bits_per_s: Option<u64> = interfaces.iter().map(|interface| interface.bits_per_s).sum();
    let Some(bits_per_s @ 1..) = bits_per_s else {
        return CheckItem::new(Topic::Link, format!("through {names}, of no known speed"));
    };
    let calls_per_s = bits_per_s as f64 / 8.0 / bytes_per_call;
    let (gigabits, calls) = (bits_per_s as f64 / 1e9, rough_rate(calls_per_s));
    CheckItem::new(
        Topic::Link,
        format!("through {names}: {gigabits} Gbit/s, for at most about {calls}"),
    )
    .with("bits_per_s", bits_per_s as f64)
    .with("calls_per_s", calls_per_s)
    .warn_if(
        planned.is_some_and(|rate| rate.per_s() > NEAR_LIMIT_SHARE * calls_per_s),
        "The link may limit a run at that --rate. Use more links or hosts, or a lower --io-size.",
    )
}

/// A folder that exists may be in use, so it is only asked about. Else one is made and removed.
fn rights(context: &mut Context) -> Result<CheckItem, Failure> {
    let (client, root, dir) =
        (&mut context.mount.client, context.mount.export.root, &context.setup.dir);
    let user = format!("uid {}, gid {}", client.uid, context.mount.gid);
    let Some(folder) = Folder::find(client, root, dir)? else {
        Folder::find_or_make(client, root, dir)?.dissolve(client)?;
        return Ok(CheckItem::new(
            Topic::Rights,
            format!("made and removed the folder {dir} as {user}"),
        ));
    };
    let granted =
        client.demand(Request::AccessDir(&folder.handle), dir, |response| match response {
            Response::Rights(rights) => Some(rights),
            _ => None,
        })?;
    if granted & FOLDER_RIGHTS != FOLDER_RIGHTS {
        return Err(Failure::new(
            format!("{user} may not write in the folder {dir}"),
            "Give the --uid and --gid that made it, or another --dir, on a writable export.",
        ));
    }
    Ok(CheckItem::new(Topic::Rights, format!("{user} may write in the folder {dir}")))
}

fn describe_space(space: Option<Space>, needed: Shortfall, scale: Scale) -> CheckItem {
    let Shortfall { bytes, inodes, .. } = needed;
    let free_bytes = space.filter(|space| space.total_bytes > 0).map(|space| space.available_bytes);
    let free_inodes =
        space.filter(|space| space.total_files > 0).map(|space| space.available_files);
    let at = match scale {
        Scale::RatePerS(per_s) => format!(" at {}", rough_rate(per_s)),
        Scale::Files(_) => String::new(),
    };
    let text = format!(
        "the set{at} needs {} ({} free) and {} inodes ({} free)",
        bytes_text(bytes),
        free_bytes.map_or("unknown".into(), bytes_text),
        count_text(inodes),
        free_inodes.map_or("unknown".into(), count_text),
    );
    let figures = [
        ("needed_bytes", Some(bytes)),
        ("needed_inodes", Some(inodes)),
        ("free_bytes", free_bytes),
        ("free_inodes", free_inodes),
    ];
    let known = figures.into_iter().filter_map(|(name, figure)| Some((name, figure? as f64)));
    known.fold(CheckItem::new(Topic::Space, text), |finding, (name, n)| finding.with(name, n))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_warns_when_the_planned_load_nearly_fills_it() {
        let links = ["a", "b"].map(|name| Interface {
            name: name.into(),
            bits_per_s: Some(4_000_000),
            ..Interface::default()
        });
        let at = |rate_per_s| link(&links, 1000.0, Some(Rate::clamped(rate_per_s)));
        assert_eq!(at(1.0).figures["calls_per_s"], 1000.0);
        assert_eq!((at(790.0).grade, at(810.0).grade), (Grade::Ok, Grade::Warning));
    }
}
