//! Finds the workload that a word on the command line stands for.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{OFlags, fcntl_setfl};

use crate::cli::exit::{Error, refuse_if};
use crate::cli::saving::inputs;
use crate::cli::terminal::print;
use crate::data::{Failure, Op};
use crate::workload::{FSTRESS_FILES, Imported, Input, MAX_INPUT_BYTES, Workload};

/// How long a named pipe may be without a writer.
const WRITER_WAIT: Timespec = Timespec { tv_sec: 2, tv_nsec: 0 };

#[derive(clap::Args, Clone, Debug, Default, PartialEq)]
pub struct CounterFlags {
    /// Which counters of a file that holds several: server, client or a mount point
    #[arg(long, value_name = "NAME", hide_short_help = true)]
    pub pick: Option<String>,
    /// An earlier snapshot of the same counters, to be subtracted
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    pub since: Option<PathBuf>,
}

impl CounterFlags {
    /// A preset comes before a file of the same name, so that a command means the same anywhere.
    pub fn resolve(&self, mix: &Path) -> Result<Imported, Error> {
        let text = mix.to_string_lossy();
        let looks_like_path =
            text == "-" || (text.contains(['/', '.']) && !text.contains([':', '=']));
        if Workload::preset(&text).is_none() && (looks_like_path || mix.symlink_metadata().is_ok())
        {
            return self.import(mix);
        }
        self.refuse_unused()?;
        let is_file = |name: &str| name.contains('/') || Path::new(name).symlink_metadata().is_ok();
        if let Some(Ok(members)) = Workload::blend_members(&text, is_file) {
            return self.blend(&text, members);
        }
        let workload = Workload::from_name_or_weights(&text);
        workload.map(Imported::from).map_err(|failure| Error::Usage(failure.to_string()))
    }

    fn blend(&self, name: &str, members: Vec<(&str, f64)>) -> Result<Imported, Error> {
        let (mut weighted, mut notes, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
        for (member, weight) in members {
            refuse_if(
                Workload::preset(member).is_none() && member.parse::<Op>().is_ok(),
                &format!(
                    "a blend has presets or files, and no operation like {member}; put that in a file"
                ),
            )?;
            let mut imported = self.resolve(Path::new(member))?;
            weighted.push((imported.workload, weight));
            notes.append(&mut imported.notes);
            warnings.append(&mut imported.warnings);
        }
        let workload = Workload::blend(name.trim(), weighted).map_err(Error::Usage)?;
        Ok(Imported { notes, warnings, ..workload.into() })
    }

    /// Whether `mix` is a file of counters that has calls of version 4.
    pub fn has_version_4(&self, mix: &Path) -> bool {
        let pick = Some(Imported::pick_of_version(self.pick.as_deref(), 4));
        let is_counted = |imported: Imported| imported.counts.is_some();
        mix.is_file() && CounterFlags { pick, ..self.clone() }.resolve(mix).is_ok_and(is_counted)
    }

    pub fn import(&self, path: &Path) -> Result<Imported, Error> {
        let mut imported = if path.is_dir() {
            self.refuse_unused()?;
            import_folder(path)?
        } else {
            let earlier = self.since.as_deref().map(Loaded::read).transpose()?;
            let earlier = earlier.as_ref().map(Loaded::input);
            Imported::from_file(Loaded::read(path)?.input(), earlier, self.pick.as_deref())?
        };
        if let Some(stem) = path.file_stem().filter(|stem| *stem != "-")
            && imported.workload.name == Workload::UNNAMED
        {
            imported.workload.set("name", &stem.to_string_lossy())?;
        }
        Ok(imported)
    }

    fn refuse_unused(&self) -> Result<(), Error> {
        let given = self.pick.is_some() || self.since.is_some();
        refuse_if(given, "--pick and --since apply only to a file of counters")
    }
}

fn import_folder(folder: &Path) -> Result<Imported, Failure> {
    let mut files = Vec::new();
    for (name, _) in FSTRESS_FILES {
        let spellings = [name.into(), name.to_uppercase(), format!("{name}.txt")];
        let path = spellings.into_iter().map(|name| folder.join(name)).find(|path| path.exists());
        files.push(path.as_deref().map(Loaded::read).transpose()?);
    }
    Imported::from_fstress(std::array::from_fn(|index| files[index].as_ref().map(Loaded::input)))
}

pub(super) struct Loaded {
    name: String,
    bytes: Vec<u8>,
}

impl Loaded {
    pub fn read(path: &Path) -> Result<Loaded, Failure> {
        let name = if path == "-" { "standard input".into() } else { path.display().to_string() };
        let mut bytes = Vec::new();
        inputs::protect(path);
        // One byte more than the limit shows that the limit is passed.
        let limit = MAX_INPUT_BYTES as u64 + 1;
        match open(path).and_then(|file| file.take(limit).read_to_end(&mut bytes)) {
            Ok(_) => Ok(Loaded { name, bytes }),
            Err(error) => Err(Failure::new(
                format!("cannot read {name}: {error}"),
                "Name a readable file, or a preset from `wbgen mix list`.",
            )),
        }
    }

    pub fn input(&self) -> Input<'_> {
        Input { name: &self.name, bytes: &self.bytes }
    }
}

fn open(path: &Path) -> io::Result<Box<dyn Read>> {
    if path == "-" {
        if io::stdin().is_terminal() {
            print::stderr("paste the text, then press Ctrl-D");
        }
        return Ok(Box::new(io::stdin()));
    }
    // A blocking open of a pipe that nobody writes would never return.
    let flags = libc::O_NONBLOCK | libc::O_NOCTTY;
    let file = File::options().read(true).custom_flags(flags).open(path)?;
    if file.metadata()?.file_type().is_fifo() {
        if poll(&mut [PollFd::new(&file, PollFlags::IN)], Some(&WRITER_WAIT))? == 0 {
            print::stderr(&format!("nothing has come from {} yet", path.display()));
        }
        // From here a read waits only while the pipe has a writer.
        fcntl_setfl(&file, OFlags::empty())?;
    }
    Ok(Box::new(file))
}
