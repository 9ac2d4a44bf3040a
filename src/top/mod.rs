//! The live view of a switch in a terminal.

mod circuits;
mod matrix;
mod reading;
mod screen;
mod terminal;
mod uplinks;

use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow};
use crossbeam_channel::Receiver;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};

use self::reading::Reading;
use self::screen::Screen;
use self::terminal::FullScreen;
use crate::management::Client;

const KEY_WAIT: Duration = Duration::from_millis(50);

pub fn run(client: Client, interval: Duration) -> Result<()> {
    let readings = read_in_background(client, interval);
    let mut reading = readings.recv()??;
    let mut terminal = FullScreen::enter()?;
    let mut screen = Screen::default();
    loop {
        terminal.draw(|frame| screen.draw(&reading, frame.area(), frame.buffer_mut()))?;
        loop {
            if event::poll(KEY_WAIT)? {
                if let Event::Key(key) = event::read()? {
                    let control = key.modifiers.contains(KeyModifiers::CONTROL);
                    match key.code {
                        KeyCode::Char('q') | KeyCode::Esc => return Ok(()),
                        KeyCode::Char('c' | 'd') if control => return Ok(()),
                        code => screen.press(code),
                    }
                }
                break;
            }
            if let Ok(next) = readings.try_recv() {
                let next = next.map_err(|error| anyhow!("the switch has gone: {error:#}"))?;
                if !screen.is_paused {
                    reading = next;
                    break;
                }
            }
        }
    }
}

/// On a thread of its own, so that the keys work while a switch is slow to answer.
fn read_in_background(mut client: Client, interval: Duration) -> Receiver<Result<Reading>> {
    let (sender, receiver) = crossbeam_channel::bounded(0);
    thread::spawn(move || {
        let mut before = None;
        loop {
            let reading = client.summary().map(|now| {
                let before = before.replace(now.clone());
                Reading::new(before.unwrap_or_else(|| now.clone()), now)
            });
            if sender.send(reading).is_err() {
                break;
            }
            thread::sleep(interval);
        }
    });
    receiver
}
