//! Looking up, making, removing and moving names. A change that fails changes nothing.

use super::{Dir, FileSystem, Node, NodeId, Time};
use crate::proto::nfs3::{Entry, Status};

pub const MAX_NAME_BYTES: usize = 255;
pub const MAX_LINKS: u32 = i32::MAX as u32;

/// A valid name in a live directory, and what it names now.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub dir: NodeId,
    name: &'a [u8],
    pub occupant: Option<NodeId>,
}

impl Place<'_> {
    fn is_dots(&self) -> bool {
        matches!(self.name, b"." | b"..")
    }
}

impl FileSystem {
    #[inline]
    pub fn place<'a>(&self, Entry { dir, name }: Entry<'a>) -> Result<Place<'a>, Status> {
        self.place_in(self.resolve(dir)?, name)
    }

    #[inline]
    pub fn place_in<'a>(&self, id: NodeId, name: &'a [u8]) -> Result<Place<'a>, Status> {
        let dir = self[id].dir()?;
        let occupant = match name {
            b"." => Some(id),
            b".." => Some(dir.parent),
            _ => dir.get(name),
        };
        if occupant.is_none() {
            if name.len() > MAX_NAME_BYTES {
                return Err(Status::NAMETOOLONG);
            }
            if name.is_empty() || name.iter().any(|byte| matches!(byte, b'/' | 0)) {
                return Err(Status::ACCES);
            }
        }
        Ok(Place { dir: id, name, occupant })
    }

    pub fn make(&mut self, place: Place<'_>, node: Node, now: Time) -> Result<NodeId, Status> {
        if place.occupant.is_some() {
            return Err(Status::EXIST);
        }
        if self.free_objects() == 0 {
            return Err(Status::NOSPC);
        }
        self.require_room(place, node.body_bytes())?;
        let id = self.adopt(node);
        self.attach(place, id, now)?;
        Ok(id)
    }

    pub fn link(&mut self, id: NodeId, place: Place<'_>, now: Time) -> Result<(), Status> {
        if self[id].is_dir() {
            return Err(Status::ISDIR);
        }
        if place.occupant.is_some() {
            return Err(Status::EXIST);
        }
        if self[id].links == MAX_LINKS {
            return Err(Status::MLINK);
        }
        self.require_room(place, 0)?;
        self[id].links += 1;
        self.attach(place, id, now)
    }

    /// RMDIR if `as_dir`, and REMOVE otherwise.
    pub fn remove(&mut self, place: Place<'_>, as_dir: bool, now: Time) -> Result<(), Status> {
        let id = place.occupant.ok_or(Status::NOENT)?;
        match (as_dir, self[id].dir()) {
            (false, Ok(_)) => return Err(Status::ISDIR),
            (true, Err(not_dir)) => return Err(not_dir),
            (true, Ok(_)) if place.is_dots() => return Err(Status::INVAL),
            (true, Ok(dir)) if !dir.is_empty() => return Err(Status::NOTEMPTY),
            _ => {}
        }
        self.detach(place, id, now)?;
        self[id].links -= 1;
        if as_dir || self[id].links == 0 {
            self.discard(id);
        }
        Ok(())
    }

    pub fn rename(&mut self, from: Place<'_>, to: Place<'_>, now: Time) -> Result<(), Status> {
        let id = from.occupant.ok_or(Status::NOENT)?;
        let is_dir = self[id].is_dir();
        if from.is_dots() || to.is_dots() || is_dir && self.lies_within(to.dir, id) {
            return Err(Status::INVAL);
        }
        match to.occupant {
            Some(same) if same == id => return Ok(()),
            // The name that goes leaves exactly the room that the new one takes.
            Some(_) => self.remove(to, is_dir, now)?,
            None => self.require_room(to, 0)?,
        }
        self.attach(to, id, now)?;
        self.detach(from, id, now)
    }

    fn lies_within(&self, mut dir: NodeId, ancestor: NodeId) -> bool {
        while dir != ancestor && dir != NodeId::ROOT {
            dir = self[dir].dir().map_or(NodeId::ROOT, |dir| dir.parent);
        }
        dir == ancestor
    }

    fn require_room(&self, place: Place<'_>, body_bytes: u64) -> Result<(), Status> {
        let cost_bytes = self[place.dir].dir()?.cost_bytes(place.name) + body_bytes;
        if cost_bytes <= self.spare_bytes { Ok(()) } else { Err(Status::NOSPC) }
    }

    fn attach(&mut self, place: Place<'_>, id: NodeId, now: Time) -> Result<(), Status> {
        self[id].ctime = now;
        if let Ok(child) = self[id].dir_mut() {
            child.parent = place.dir;
            self[place.dir].links += 1;
        }
        self.edit(place.dir, now, |dir| dir.insert(place.name, id))
    }

    fn detach(&mut self, place: Place<'_>, id: NodeId, now: Time) -> Result<(), Status> {
        self[id].ctime = now;
        self[place.dir].links -= u32::from(self[id].is_dir());
        self.edit(place.dir, now, |dir| dir.remove(place.name))
    }

    fn edit(&mut self, id: NodeId, now: Time, edit: impl FnOnce(&mut Dir)) -> Result<(), Status> {
        self[id].touch(now);
        let dir = self[id].dir_mut()?;
        let before_bytes = dir.held_bytes();
        edit(dir);
        let after_bytes = dir.held_bytes();
        self.spare_bytes = self.spare_bytes + before_bytes - after_bytes;
        Ok(())
    }
}
