//! The demo's flows, over the kernel's own sockets. Every byte is checked on arrival.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, Shutdown, TcpStream, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use optiq_netns::{Host, Network};
use rustix::net::sockopt;

use crate::lab::join;

/// How long a flow waits for anything before it gives up.
const PATIENCE: Duration = Duration::from_secs(20);
/// How long a UDP sender sleeps. Waking more often would cost more than the sending does.
const TICK: Duration = Duration::from_micros(800);
const DATAGRAM_BYTES: usize = 1400;
const CHUNK_BYTES: usize = 64 << 10;
/// The payload counts up to this prime again and again, so a lost or moved piece shows.
const PERIOD: usize = 251;

#[derive(Clone, Copy)]
pub struct Flow {
    pub from: u8,
    pub to: u8,
    pub ipv6: bool,
    /// The megabits a second of a UDP flow. Without a rate it is TCP, as fast as it can go.
    pub udp_rate: Option<u64>,
}

/// Admissible, but with inputs and outputs that are shared, so a frame needs several
/// configurations. Only the TCP flow goes to h1, whose line it fills.
const FLOWS: [Flow; 6] = [
    Flow {
        from: 0,
        to: 1,
        ipv6: false,
        udp_rate: None,
    },
    Flow {
        from: 1,
        to: 2,
        ipv6: false,
        udp_rate: Some(100),
    },
    Flow {
        from: 2,
        to: 0,
        ipv6: true,
        udp_rate: Some(100),
    },
    Flow {
        from: 2,
        to: 3,
        ipv6: false,
        udp_rate: Some(200),
    },
    Flow {
        from: 3,
        to: 0,
        ipv6: false,
        udp_rate: Some(50),
    },
    Flow {
        from: 3,
        to: 2,
        ipv6: true,
        udp_rate: Some(100),
    },
];

/// What came of a flow.
pub struct Delivery {
    pub flow: Flow,
    pub bytes: u64,
    pub time: Duration,
    pub lost_datagrams: u64,
}

impl Delivery {
    pub fn bits_per_second(&self) -> f64 {
        self.bytes as f64 * 8.0 / self.time.as_secs_f64()
    }
}

/// Runs all the flows at once.
pub fn send(network: &Network, duration: Duration) -> Result<Vec<Delivery>> {
    let pattern: Vec<u8> = (0..CHUNK_BYTES + PERIOD)
        .map(|at| (at % PERIOD) as u8)
        .collect();
    let run = |mut flow: Flow| {
        let [from, to] = [flow.from, flow.to].map(|host| &network.hosts[usize::from(host)]);
        flow.ipv6 &= to.has_ipv6;
        let sending = Sending {
            flow,
            from,
            to,
            duration,
            pattern: &pattern,
        };
        let delivery = match flow.udp_rate {
            Some(rate) => sending.udp(rate),
            None => sending.tcp(),
        };
        delivery.with_context(|| format!("the flow from h{} to h{} failed", flow.from, flow.to))
    };
    thread::scope(|scope| {
        FLOWS
            .map(|flow| scope.spawn(move || run(flow)))
            .map(join)
            .into_iter()
            .collect()
    })
}

struct Sending<'a> {
    flow: Flow,
    from: &'a Host,
    to: &'a Host,
    duration: Duration,
    pattern: &'a [u8],
}

impl Sending<'_> {
    fn address(&self, host: &Host) -> (IpAddr, u16) {
        let addresses = host.addresses;
        (
            if self.flow.ipv6 {
                addresses.ipv6.into()
            } else {
                addresses.ipv4.into()
            },
            0,
        )
    }

    /// `len` bytes of the endless payload, from `offset`.
    fn payload(&self, offset: u64, len: usize) -> &[u8] {
        &self.pattern[(offset % PERIOD as u64) as usize..][..len]
    }

    fn tcp(&self) -> Result<Delivery> {
        let address = self.address(self.to).0;
        let (mut sender, receiver) = self.from.connect(self.to, address, PATIENCE)?;
        sender.set_write_timeout(Some(PATIENCE))?;
        receiver.set_read_timeout(Some(PATIENCE))?;

        let start = Instant::now();
        let (sent, received) = thread::scope(|scope| {
            let writer = scope.spawn(|| -> io::Result<u64> {
                let mut sent = 0;
                while sent == 0 || start.elapsed() < self.duration {
                    sender.write_all(self.payload(sent, CHUNK_BYTES))?;
                    sent += CHUNK_BYTES as u64;
                }
                sender.shutdown(Shutdown::Write).map(|()| sent)
            });
            let received = self.read_stream(receiver);
            (join(writer), received)
        });
        let (bytes, time) = (received?, start.elapsed());
        ensure!(bytes == sent?, "the stream was cut short");
        Ok(Delivery {
            flow: self.flow,
            bytes,
            time,
            lost_datagrams: 0,
        })
    }

    fn read_stream(&self, mut stream: TcpStream) -> Result<u64> {
        let (mut buffer, mut bytes) = (vec![0; CHUNK_BYTES], 0);
        loop {
            let len = match stream.read(&mut buffer) {
                Ok(0) => return Ok(bytes),
                // With a timeout set, Ctrl-Z and `fg` interrupt a read.
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                read => read?,
            };
            ensure!(
                buffer[..len] == *self.payload(bytes, len),
                "bytes were changed on the way"
            );
            bytes += len as u64;
        }
    }

    fn udp(&self, megabits: u64) -> Result<Delivery> {
        let bind = |host: &Host| host.namespace.run(|| UdpSocket::bind(self.address(host)));
        let (sender, receiver) = (bind(self.from)?, bind(self.to)?);
        sender.connect(receiver.local_addr()?)?;
        sockopt::set_socket_recv_buffer_size(&receiver, 4 << 20)?;
        receiver.set_nonblocking(true)?;
        // The hosts find each other first, so that no burst builds up meanwhile.
        self.flush(&sender, &receiver)?;

        let gap = Duration::from_nanos(DATAGRAM_BYTES as u64 * 8000 / megabits);
        let start = Instant::now();
        let (mut due, mut sent, mut received) = (start, 0, 0);
        while sent == 0 || start.elapsed() < self.duration {
            let now = Instant::now();
            // Catching up on a long stall would overload the output.
            due = due.max(now - 2 * TICK);
            while due <= now {
                sender.send(self.payload(sent, DATAGRAM_BYTES))?;
                sent += 1;
                due += gap;
            }
            received += self.collect(&receiver)?.0;
            thread::sleep(TICK);
        }
        let time = start.elapsed();
        received += self.flush(&sender, &receiver)?;
        ensure!(received > 0, "no datagram arrived");
        ensure!(received <= sent, "datagrams were duplicated on the way");
        let bytes = received * DATAGRAM_BYTES as u64;
        Ok(Delivery {
            flow: self.flow,
            bytes,
            time,
            lost_datagrams: sent - received,
        })
    }

    /// Sends an empty datagram and waits for it. Counts those that arrive meanwhile.
    fn flush(&self, sender: &UdpSocket, receiver: &UdpSocket) -> Result<u64> {
        let (start, mut received) = (Instant::now(), 0);
        for round in 0_u64.. {
            // The empty one may be lost too.
            if round % 1000 == 0 {
                sender.send(&[])?;
            }
            let (count, flushed) = self.collect(receiver)?;
            received += count;
            if flushed {
                break;
            }
            ensure!(
                start.elapsed() < PATIENCE,
                "nothing arrived for {PATIENCE:?}"
            );
            thread::sleep(TICK);
        }
        Ok(received)
    }

    /// Counts the datagrams that are waiting, and says whether an empty one came last.
    fn collect(&self, receiver: &UdpSocket) -> Result<(u64, bool)> {
        let (mut buffer, mut count, mut flushed) = ([0; 2 * DATAGRAM_BYTES], 0, false);
        loop {
            let len = match receiver.recv(&mut buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok((count, flushed)),
                received => received?,
            };
            flushed = len == 0;
            if !flushed {
                let expected = self.payload(buffer[0].into(), DATAGRAM_BYTES);
                ensure!(buffer[..len] == *expected, "bytes were changed on the way");
                count += 1;
            }
        }
    }
}
