//! ONC RPC version 2 (RFC 5531): call headers, credentials and reply headers.

use super::xdr::{Malformed, Put, Reader, Writer};

const RPC_VERSION: u32 = 2;
const CALL: u32 = 0;
const REPLY: u32 = 1;
pub const AUTH_NONE: u32 = 0;
pub const AUTH_SYS: u32 = 1;
pub const MAX_AUTH_BYTES: usize = 400;
const MAX_GROUPS: usize = 16;
const MAX_MACHINE_NAME_BYTES: usize = 255;

/// A program at one version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Program {
    pub number: u32,
    pub version: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Credential {
    None,
    /// The name and the groups are cut to what the protocol carries.
    Sys {
        machine_name: Vec<u8>,
        uid: u32,
        gid: u32,
        groups: Vec<u32>,
    },
}

/// A call's header, encoded once. Only the xid, the procedure and the uid differ between calls.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CallHeader {
    template: Vec<u8>,
    /// With its offset.
    uid: Option<(usize, u32)>,
    /// Where the digits stand that end a [numbered](CallHeader::numbered) machine name.
    number_offset: Option<usize>,
}

const PROCEDURE_OFFSET: usize = 20;
const CREDENTIAL_BODY_OFFSET: usize = 32;
const MACHINE_NAME_OFFSET: usize = 36;
const VERIFIER_BYTES: usize = 8;

/// What tells one of many clients on a machine from the others.
#[derive(Clone, Copy, Debug)]
pub struct MachineNumber([u8; 6]);

impl MachineNumber {
    pub fn new(number: u32) -> MachineNumber {
        MachineNumber([100_000, 10_000, 1000, 100, 10, 1].map(|it| b'0' + (number / it % 10) as u8))
    }
}

impl CallHeader {
    pub fn new(program: Program, credential: &Credential) -> CallHeader {
        let (mut template, mut first_uid) = (Vec::new(), None);
        for word in [0, CALL, RPC_VERSION, program.number, program.version, 0] {
            template.u32(word);
        }
        match credential {
            Credential::None => template.u64(0),
            Credential::Sys { machine_name, uid, gid, groups } => {
                let name = &machine_name[..machine_name.len().min(MAX_MACHINE_NAME_BYTES)];
                let groups = &groups[..groups.len().min(MAX_GROUPS)];
                let (mut body, stamp) = (Vec::new(), 0);
                body.u32(stamp);
                body.opaque(name);
                template.u32(AUTH_SYS);
                first_uid = Some((template.len() + 4 + body.len(), *uid));
                [*uid, *gid, groups.len() as u32].iter().chain(groups).for_each(|&id| body.u32(id));
                template.opaque(&body);
            }
        }
        // The verifier: AUTH_NONE, empty.
        template.u64(0);
        CallHeader { template, uid: first_uid, number_offset: None }
    }

    /// The same with `-000000` after its machine name, if it has one.
    pub fn numbered(self) -> CallHeader {
        const SUFFIX: &[u8] = b"-000000";
        let (before, from_name) = self.template.split_at(MACHINE_NAME_OFFSET);
        let name = Reader::new(from_name).opaque(MAX_MACHINE_NAME_BYTES).ok();
        let Some(((uid_offset, uid), name)) = self.uid.zip(name) else { return self };
        let name = &name[..name.len().min(MAX_MACHINE_NAME_BYTES - SUFFIX.len())];
        let mut template = before.to_vec();
        template.opaque(&[name, SUFFIX].concat());
        let uid = Some((template.len(), uid));
        template.raw(&self.template[uid_offset..]);
        let body_bytes = template.len() - VERIFIER_BYTES - CREDENTIAL_BODY_OFFSET;
        Writer::new(&mut template[CREDENTIAL_BODY_OFFSET - 4..]).u32(body_bytes as u32);
        CallHeader { template, uid, number_offset: Some(MACHINE_NAME_OFFSET + 4 + name.len() + 1) }
    }

    pub fn bytes(&self) -> usize {
        self.template.len()
    }

    #[inline]
    pub fn put(&self, out: &mut impl Put, xid: u32, procedure: u32) {
        self.put_as(out, xid, procedure, 0, None);
    }

    /// For the user whose uid is so much higher.
    #[inline(always)]
    pub fn put_as(
        &self,
        out: &mut impl Put,
        xid: u32,
        procedure: u32,
        user: u32,
        machine: Option<&MachineNumber>,
    ) {
        let room = out.claim(self.template.len());
        room.copy_from_slice(&self.template);
        if let (Some(MachineNumber(digits)), Some(offset)) = (machine, self.number_offset) {
            room[offset..][..digits.len()].copy_from_slice(digits);
        }
        if let (1.., Some((offset, uid))) = (user, self.uid) {
            room[offset..][..4].copy_from_slice(&uid.wrapping_add(user).to_be_bytes());
        }
        room[..4].copy_from_slice(&xid.to_be_bytes());
        room[PROCEDURE_OFFSET..][..4].copy_from_slice(&procedure.to_be_bytes());
    }

    /// For a data server, which may speak another version and demand ids of its own.
    pub fn put_for(
        &self,
        out: &mut impl Put,
        xid: u32,
        (version, procedure): (u32, u32),
        user: u32,
        ids: Option<Caller>,
    ) {
        let room = out.claim(self.template.len());
        self.put_as(&mut Writer::new(room), xid, procedure, user, None);
        Writer::new(&mut room[PROCEDURE_OFFSET - 4..]).u32(version);
        if let Some((Caller { uid, gid }, (offset, _))) = ids.zip(self.uid) {
            Writer::new(&mut room[offset..]).u32s([uid, gid]);
        }
    }
}

/// The xid and the procedure of an encoded call.
pub fn identify_call(call: &[u8]) -> Result<(u32, u32), Malformed> {
    if call.get(4..8) != Some(&CALL.to_be_bytes()) {
        return Err(Malformed);
    }
    let procedure = Reader::new(call.get(PROCEDURE_OFFSET..).ok_or(Malformed)?).u32()?;
    Ok((Reader::new(call).u32()?, procedure))
}

/// Why the server's RPC layer did not run a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    ProgramUnavailable,
    ProgramMismatch {
        low: u32,
        high: u32,
    },
    ProcedureUnavailable,
    GarbageArguments,
    SystemError,
    RpcMismatch,
    /// Holds the `auth_stat`.
    Auth(u32),
}

impl Refusal {
    /// The protocol's own name for it.
    pub fn name(self) -> &'static str {
        match self {
            Refusal::ProgramUnavailable => "PROG_UNAVAIL",
            Refusal::ProgramMismatch { .. } => "PROG_MISMATCH",
            Refusal::ProcedureUnavailable => "PROC_UNAVAIL",
            Refusal::GarbageArguments => "GARBAGE_ARGS",
            Refusal::SystemError => "SYSTEM_ERR",
            Refusal::RpcMismatch => "RPC_MISMATCH",
            Refusal::Auth(1) => "AUTH_BADCRED",
            Refusal::Auth(2) => "AUTH_REJECTEDCRED",
            Refusal::Auth(3) => "AUTH_BADVERF",
            Refusal::Auth(4) => "AUTH_REJECTEDVERF",
            Refusal::Auth(5) => "AUTH_TOOWEAK",
            Refusal::Auth(_) => "AUTH_ERROR",
        }
    }
}

/// Reads the first two words of a message, and returns its xid if it is a reply.
#[inline]
pub fn reply_xid(message: &mut Reader<'_>) -> Result<u32, Malformed> {
    let xid = message.u32()?;
    if message.u32()? == REPLY { Ok(xid) } else { Err(Malformed) }
}

/// Reads the rest of a reply's header. Without a refusal, the procedure's results come next.
#[inline(always)]
pub fn reply_refusal(message: &mut Reader<'_>) -> Result<Option<Refusal>, Malformed> {
    // Accepted, with an empty verifier, and run.
    if message.skip_if(&[0; 16]) {
        return Ok(None);
    }
    std::hint::cold_path();
    let denied = message.bool()?;
    if denied {
        let for_auth = message.bool()?;
        return Ok(Some(if for_auth {
            Refusal::Auth(message.u32()?)
        } else {
            Refusal::RpcMismatch
        }));
    }
    let _verifier_flavor = message.u32()?;
    message.opaque(MAX_AUTH_BYTES)?;
    let status = message.u32()?;
    if status == 0 {
        return Ok(None);
    }
    Ok(Some(match status {
        1 => Refusal::ProgramUnavailable,
        2 => Refusal::ProgramMismatch { low: message.u32()?, high: message.u32()? },
        3 => Refusal::ProcedureUnavailable,
        4 => Refusal::GarbageArguments,
        5 => Refusal::SystemError,
        _ => return Err(Malformed),
    }))
}

/// A call's header as a server reads it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request<'a> {
    pub xid: u32,
    rpc_version: u32,
    pub program: Program,
    pub procedure: u32,
    pub auth_flavor: u32,
    credential: &'a [u8],
}

/// Whom a call speaks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Caller {
    pub uid: u32,
    pub gid: u32,
}

impl Caller {
    pub const NOBODY: Caller = Caller { uid: 65_534, gid: 65_534 };
}

impl<'a> Request<'a> {
    /// The procedure's arguments come next in `message`.
    #[inline]
    pub fn read(message: &mut Reader<'a>) -> Result<Request<'a>, Malformed> {
        let mut words = Reader::new(message.array::<28>()?);
        let xid = words.u32()?;
        if words.u32()? != CALL {
            return Err(Malformed);
        }
        let request = Request {
            xid,
            rpc_version: words.u32()?,
            program: Program { number: words.u32()?, version: words.u32()? },
            procedure: words.u32()?,
            auth_flavor: words.u32()?,
            credential: message.opaque(MAX_AUTH_BYTES)?,
        };
        let (_verifier_flavor, _verifier) = (message.u32()?, message.opaque(MAX_AUTH_BYTES)?);
        Ok(request)
    }

    /// Refuses another version of RPC, an unknown flavour, and a credential beyond its limits.
    #[inline]
    pub fn caller(&self) -> Result<Caller, Refusal> {
        match self.auth_flavor {
            _ if self.rpc_version != RPC_VERSION => Err(Refusal::RpcMismatch),
            AUTH_NONE => Ok(Caller::NOBODY),
            AUTH_SYS => read_auth_sys(self.credential).map_err(|_| Refusal::BAD_CREDENTIAL),
            _ => Err(Refusal::BAD_CREDENTIAL),
        }
    }
}

#[inline]
fn read_auth_sys(body: &[u8]) -> Result<Caller, Malformed> {
    let mut body = Reader::new(body);
    let (_stamp, _machine_name) = (body.u32()?, body.opaque(MAX_MACHINE_NAME_BYTES)?);
    let caller = Caller { uid: body.u32()?, gid: body.u32()? };
    let groups = body.u32()? as usize;
    let whole = groups <= MAX_GROUPS && body.remaining_bytes() == 4 * groups;
    if whole { Ok(caller) } else { Err(Malformed) }
}

/// The length of what [`put_success`] writes.
pub const SUCCESS_BYTES: usize = 24;

/// Writes the header of a reply whose results follow.
#[inline]
pub fn put_success(out: &mut impl Put, xid: u32) {
    let mut header = [0; SUCCESS_BYTES];
    header[..4].copy_from_slice(&xid.to_be_bytes());
    header[4..8].copy_from_slice(&REPLY.to_be_bytes());
    out.raw(&header);
}

impl Refusal {
    const BAD_CREDENTIAL: Refusal = Refusal::Auth(1);

    /// Writes the whole reply.
    pub fn put(self, out: &mut impl Put, xid: u32) {
        // MSG_ACCEPTED with an empty verifier, or MSG_DENIED.
        let words: &[u32] = match self {
            Refusal::ProgramUnavailable => &[0, 0, 0, 1],
            Refusal::ProgramMismatch { low, high } => &[0, 0, 0, 2, low, high],
            Refusal::ProcedureUnavailable => &[0, 0, 0, 3],
            Refusal::GarbageArguments => &[0, 0, 0, 4],
            Refusal::SystemError => &[0, 0, 0, 5],
            Refusal::RpcMismatch => &[1, 0, RPC_VERSION, RPC_VERSION],
            Refusal::Auth(why) => &[1, 1, why],
        };
        [xid, REPLY].iter().chain(words).for_each(|&word| out.u32(word));
    }
}

impl From<Malformed> for Refusal {
    fn from(_: Malformed) -> Refusal {
        Refusal::GarbageArguments
    }
}
