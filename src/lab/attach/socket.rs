//! The socket over which `lab attach` hands a namespace to the daemon.

use std::fs::{self, File, Permissions};
use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use optiq_netns::Namespace;
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use serde::{Deserialize, Serialize};

use crate::failure::{bad_input, is_bad_input};
use crate::lab::directory::{ATTACH_SOCKET, Directory};

/// Room for the longest path, with every byte escaped.
const REQUEST_BYTES: usize = 32 << 10;
const ONE_DESCRIPTOR: usize = rustix::cmsg_space!(ScmRights(1));
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Deserialize, Serialize)]
enum Reply {
    Device(String),
    BadInput(String),
    Failure(String),
}

/// A request, as the daemon has it.
pub struct Call {
    pub host: u8,
    pub target: String,
    pub namespace: Namespace,
    stream: UnixStream,
}

/// Has the daemon attach a namespace, and gives the name of the device that it got.
pub fn call(
    directory: &Directory,
    host: u8,
    target: &str,
    namespace: &Namespace,
) -> Result<String> {
    let exchange = || -> Result<Reply> {
        let stream = by_short_path(directory, |path| UnixStream::connect(path))?;
        let request = serde_json::to_vec(&(host, target))?;
        let (mut room, files) = ([MaybeUninit::uninit(); ONE_DESCRIPTOR], [namespace.as_fd()]);
        let mut control = SendAncillaryBuffer::new(&mut room);
        control.push(SendAncillaryMessage::ScmRights(&files));
        let parts = [IoSlice::new(&request)];
        sendmsg(&stream, &parts, &mut control, SendFlags::NOSIGNAL)?;
        Ok(serde_json::from_reader(stream)?)
    };
    let (name, down) = (&directory.name, directory.command("down"));
    let silent =
        |error| anyhow!("lab {name} does not answer: {error}; `{down}`, and start it again");
    match exchange().map_err(silent)? {
        Reply::Device(name) => Ok(name),
        Reply::BadInput(why) => Err(bad_input(why)),
        Reply::Failure(why) => Err(anyhow!(why)),
    }
}

/// Makes the socket, and gives its calls as they come.
pub fn listen(directory: &Directory) -> io::Result<impl Iterator<Item = Call> + use<>> {
    let listener = by_short_path(directory, |path| UnixListener::bind(path))?;
    fs::set_permissions(directory.file(ATTACH_SOCKET), Permissions::from_mode(0o600))?;
    let streams = std::iter::from_fn(move || listener.accept().ok());
    Ok(streams.filter_map(|(stream, _)| Call::read(stream).ok()))
}

/// A socket's path has at most 107 bytes, and the directory's may be longer.
fn by_short_path<T>(directory: &Directory, open: fn(&str) -> io::Result<T>) -> io::Result<T> {
    let folder = File::open(directory.path())?;
    open(&format!(
        "/proc/self/fd/{}/{ATTACH_SOCKET}",
        folder.as_raw_fd()
    ))
}

impl Call {
    fn read(stream: UnixStream) -> Result<Self> {
        stream.set_read_timeout(Some(PATIENCE))?;
        let (mut room, mut request) = ([MaybeUninit::uninit(); ONE_DESCRIPTOR], [0; REQUEST_BYTES]);
        let mut control = RecvAncillaryBuffer::new(&mut room);
        let mut parts = [IoSliceMut::new(&mut request)];
        let len = recvmsg(&stream, &mut parts, &mut control, RecvFlags::CMSG_CLOEXEC)?.bytes;
        let file = control.drain().find_map(|message| match message {
            RecvAncillaryMessage::ScmRights(mut files) => files.next(),
            _ => None,
        });
        let (host, target) = serde_json::from_slice(&request[..len])?;
        Ok(Self {
            host,
            target,
            namespace: file.context("no namespace came")?.into(),
            stream,
        })
    }

    pub fn answer(self, device: Result<String>) {
        let reply = match device {
            Ok(name) => Reply::Device(name),
            Err(error) if is_bad_input(&error) => Reply::BadInput(format!("{error:#}")),
            Err(error) => Reply::Failure(format!("{error:#}")),
        };
        // The caller may have been interrupted.
        let _ = serde_json::to_writer(self.stream, &reply);
    }
}
