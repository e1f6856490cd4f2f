//! A map in a process of its own. Ending the process returns all its memory, and a map that
//! crashes or hangs does not end the run.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::de::DeserializeOwned;

use super::serve::{Contender, Order};
use crate::harness::name_of;

/// The context of an error that lies with one contender.
#[derive(Debug)]
pub struct Fault(pub Contender);

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&name_of(&self.0))
    }
}

pub struct Remote {
    contender: Contender,
    child: Child,
    answers: Receiver<String>,
    patience: Duration,
}

impl Remote {
    pub fn start(contender: Contender, wide: bool, patience: Duration) -> Result<Self> {
        let mut child = Command::new(std::env::current_exe()?)
            .args(["serve", &name_of(&contender)])
            .args(wide.then_some("--wide"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .context("cannot start a map's process")?;
        let lines = BufReader::new(child.stdout.take().expect("it is piped")).lines();
        let (sender, answers) = mpsc::channel();
        std::thread::spawn(move || {
            lines.map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        Ok(Self { contender, child, answers, patience })
    }

    pub fn ask<T: DeserializeOwned>(&mut self, order: &Order) -> Result<T> {
        self.exchange(order).context(Fault(self.contender))
    }

    fn exchange<T: DeserializeOwned>(&mut self, order: &Order) -> Result<T> {
        let input = self.child.stdin.as_mut().expect("it is piped");
        writeln!(input, "{}", serde_json::to_string(order)?).context("its process has ended")?;
        match self.answers.recv_timeout(self.patience) {
            Ok(line) => {
                serde_json::from_str::<Result<T, String>>(&line)?.map_err(anyhow::Error::msg)
            }
            Err(RecvTimeoutError::Timeout) => {
                self.end();
                bail!("no answer in {:?}", self.patience)
            }
            Err(RecvTimeoutError::Disconnected) => bail!("ended with {}", self.child.wait()?),
        }
    }

    fn end(&mut self) {
        // Either fails only if the process is already gone.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        self.end();
    }
}
