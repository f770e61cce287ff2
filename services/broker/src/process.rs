//! A child process that cannot outlive this one.

use std::process::{Child, ChildStderr, Command, Stdio};
use std::time::{Duration, Instant};
use std::{io, thread};

const STOP_TIMEOUT: Duration = Duration::from_secs(10);

/// Stopped when dropped. On Linux it also dies with the *thread* that spawned it.
pub(crate) struct ChildProcess {
    child: Child,
    watchdog: Option<Child>,
}

impl ChildProcess {
    pub fn spawn(mut command: Command) -> io::Result<(Self, ChildStderr)> {
        leave_terminal(&mut command);
        #[cfg(target_os = "linux")]
        die_with_parent(&mut command);
        let mut process = Self { child: command.stderr(Stdio::piped()).spawn()?, watchdog: None };
        if cfg!(all(unix, not(target_os = "linux"))) {
            process.watchdog = Some(watchdog(process.id())?);
        }
        let output = process.child.stderr.take().ok_or(io::ErrorKind::BrokenPipe)?;
        Ok((process, output))
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }
}

impl Drop for ChildProcess {
    fn drop(&mut self) {
        // The watchdog is stopped first, so that it never signals a process id that has been reused.
        if let Some(watchdog) = &mut self.watchdog {
            let _ = watchdog.kill();
            let _ = watchdog.wait();
        }
        ask_to_stop(&mut self.child);
        wait_until(&mut self.child, Instant::now() + STOP_TIMEOUT);
    }
}

/// Whether the child ended by the deadline. If not, it is killed.
pub(crate) fn wait_until(child: &mut Child, deadline: Instant) -> bool {
    while matches!(child.try_wait(), Ok(None)) {
        if Instant::now() > deadline {
            let _ = child.kill();
            let _ = child.wait();
            return false;
        }
        thread::sleep(Duration::from_millis(2));
    }
    true
}

/// Ctrl-C goes to the terminal's whole process group, but we need the broker until our last commit.
fn leave_terminal(command: &mut Command) {
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(command, 0);
    #[cfg(windows)]
    {
        const CREATE_NEW_PROCESS_GROUP: u32 = 0x200;
        std::os::windows::process::CommandExt::creation_flags(command, CREATE_NEW_PROCESS_GROUP);
    }
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "only the child can ask for the signal, between fork and exec")]
fn die_with_parent(command: &mut Command) {
    let parent = std::process::id();
    let ask = move || {
        // SAFETY: this request takes one number, and touches no memory.
        if unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as libc::c_ulong) } != 0 {
            return Err(io::Error::last_os_error());
        }
        // The parent may have died before the request.
        if std::os::unix::process::parent_id() != parent {
            return Err(io::ErrorKind::Interrupted.into());
        }
        Ok(())
    };
    // SAFETY: the closure makes two system calls, and neither allocates nor locks.
    unsafe { std::os::unix::process::CommandExt::pre_exec(command, ask) };
}

/// Where the kernel has no such signal, a shell waits for our end of a pipe to close.
fn watchdog(id: u32) -> io::Result<Child> {
    let mut shell = Command::new("/bin/sh");
    leave_terminal(&mut shell);
    shell.args(["-c", &format!("read _; kill -9 {id}")]).stdin(Stdio::piped()).stdout(Stdio::null()).spawn()
}

#[cfg(unix)]
#[allow(unsafe_code, reason = "the standard library can only send SIGKILL")]
fn ask_to_stop(child: &mut Child) {
    if let (Ok(None), Ok(id)) = (child.try_wait(), libc::pid_t::try_from(child.id())) {
        // SAFETY: no memory is involved, and the id is still our child's, since it has not been reaped.
        unsafe { libc::kill(id, libc::SIGTERM) };
    }
}

#[cfg(not(unix))]
fn ask_to_stop(child: &mut Child) {
    let _ = child.kill();
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn the_watchdog_kills_when_its_pipe_closes() {
        let mut child = Command::new("sleep").arg("600").spawn().unwrap();
        // Waiting closes the pipe, as our death would.
        watchdog(child.id()).unwrap().wait().unwrap();
        assert!(wait_until(&mut child, Instant::now() + STOP_TIMEOUT));
    }
}
