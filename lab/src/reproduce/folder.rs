//! The folder of results. A file there is always whole: the old one, or the new.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use super::catalogue::{EXPERIMENTS, Experiment};
use super::{Record, page, plot};
use crate::error::{Error, OrFail, Result};

/// No record is nearly this long, so a longer file is another's.
const MAX_RECORD_LEN: u64 = 16 << 20;

pub(super) struct Folder(PathBuf);

impl Folder {
    /// Makes the folder, and finds out before any work is done whether it takes files.
    pub(super) fn open(path: &Path) -> Result<Folder> {
        let folder = Folder(path.to_owned());
        let tried =
            fs::create_dir_all(path).and_then(|()| folder.draft("index.html", "")).and_then(fs::remove_file);
        let refuse = |error| {
            Error::usage(format!("cannot write to {}: {error}; --out names another folder", path.display()))
        };
        tried.map(|()| folder).map_err(refuse)
    }

    /// Replaces an experiment's files and the index, and returns the path of its page.
    pub(super) fn save(&self, experiment: &Experiment, record: &Record) -> Result<PathBuf> {
        let (name, plots) = (experiment.name, &record.outcome.plots);
        let drawings = plots.iter().map(plot::draw).collect::<Result<Vec<_>>>()?;
        let earlier = self.read(experiment);
        let others: Vec<_> = EXPERIMENTS.iter().map(|it| (it, self.read(it))).collect();
        let all = others
            .iter()
            .filter_map(|&(it, ref old)| Some((it, if it.name == name { record } else { old.as_ref()? })));
        let mut files = vec![
            (format!("{name}.html"), page::of_experiment(experiment, record, &drawings)),
            (format!("{name}.json"), serde_json::to_string(record).or_cannot("write JSON")? + "\n"),
            ("index.html".to_owned(), page::index(all)),
        ];
        let file_of = |plot: &dumbnet_sim::experiments::Plot| format!("{name}-{}.svg", plot.name);
        files.extend(plots.iter().map(file_of).zip(drawings));
        self.replace(&files).or_cannot(format_args!("write to {}", self.0.display()))?;

        // A plot that only the earlier run had would pass for one of this run's.
        let old = earlier.iter().flat_map(|record| &record.outcome.plots).map(file_of);
        for stale in old.filter(|old| !old.contains('/') && files.iter().all(|(new, _)| new != old)) {
            let _ = fs::remove_file(self.0.join(stale));
        }
        Ok(self.0.join(&files[0].0))
    }

    fn read(&self, experiment: &Experiment) -> Option<Record> {
        let path = Some(self.0.join(format!("{}.json", experiment.name))).filter(|path| path.is_file())?;
        serde_json::from_reader(io::BufReader::new(File::open(path).ok()?.take(MAX_RECORD_LEN))).ok()
    }

    /// Writes all files before it renames the first, so that a full disk replaces none.
    fn replace(&self, files: &[(String, String)]) -> io::Result<()> {
        let drafts: Vec<_> = files.iter().map(|(name, text)| self.draft(name, text)).collect();
        let done = drafts.into_iter().collect::<io::Result<Vec<_>>>().and_then(|drafts| {
            drafts.iter().zip(files).try_for_each(|(draft, (name, _))| fs::rename(draft, self.0.join(name)))
        });
        done.inspect_err(|_| files.iter().for_each(|(name, _)| _ = fs::remove_file(self.draft_path(name))))
    }

    fn draft(&self, name: &str, text: &str) -> io::Result<PathBuf> {
        let path = self.draft_path(name);
        let _ = fs::remove_file(&path);
        File::create_new(&path)?.write_all(text.as_bytes()).map(|()| path)
    }

    fn draft_path(&self, name: &str) -> PathBuf {
        self.0.join(format!(".{name}.{}", std::process::id()))
    }
}
