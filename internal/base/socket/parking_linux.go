//go:build linux && (amd64 || arm64)

package socket

import (
	"errors"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Parking watches idle connections with an epoll instance of its own, so that they need no
// goroutine, whose stack would be most of their cost. It is safe for concurrent use.
type Parking struct {
	epoll *os.File
	raw   syscall.RawConn
	done  sync.WaitGroup

	mu     sync.Mutex
	parked map[int32]*parked // nil once it is closed
	nextID int32
}

type parked struct {
	conn  *Conn
	timer *time.Timer
	wake  func(readable bool)
}

// NewParking returns nil if the system has none. The caller must close it.
func NewParking() *Parking {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil
	}
	_ = unix.SetNonblock(fd, true) // so that Go's poller takes it
	p := &Parking{epoll: os.NewFile(uintptr(fd), "idle connections"), parked: map[int32]*parked{}}
	p.raw, _ = p.epoll.SyscallConn() // it is open
	p.done.Go(p.watch)
	return p
}

// Takes reports whether a connection is of a kind that can be parked.
func (p *Parking) Takes(c *Conn) bool { return p != nil && c.socket.raw != nil }

// Park has wake called once: when the connection becomes readable, or else at a deadline or when the
// parking closes. wake must not block. Until then nobody may use the connection. Park reports false,
// and never calls wake, if the parking is closed or the kernel has no room.
func (p *Parking) Park(c *Conn, until time.Time, wake func(readable bool)) bool {
	entry := &parked{conn: c, wake: wake}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.nextID++
	for p.parked[p.nextID] != nil {
		p.nextID++
	}
	id := p.nextID
	if p.parked == nil || p.control(unix.EPOLL_CTL_ADD, entry.conn, id) != nil {
		return false
	}
	p.parked[id], entry.timer = entry, time.AfterFunc(time.Until(until), func() { p.unpark(id, false) })
	return true
}

func (p *Parking) control(op int, c *Conn, id int32) (err error) {
	event := unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLONESHOT, Fd: id}
	var connErr error
	epollErr := p.raw.Control(func(epoll uintptr) {
		connErr = c.socket.raw.conn.Control(func(fd uintptr) { err = unix.EpollCtl(int(epoll), op, int(fd), &event) })
	})
	return errors.Join(err, connErr, epollErr)
}

func (p *Parking) unpark(id int32, readable bool) {
	p.mu.Lock()
	entry := p.parked[id]
	delete(p.parked, id)
	p.mu.Unlock()
	if entry != nil {
		entry.timer.Stop()
		_ = p.control(unix.EPOLL_CTL_DEL, entry.conn, id) // one of the two is closed
		entry.wake(readable)
	}
}

func (p *Parking) watch() {
	events := make([]unix.EpollEvent, 128)
	for {
		var n int
		err := p.raw.Read(func(epoll uintptr) (done bool) {
			var err error
			n, err = unix.EpollWait(int(epoll), events, 0)
			return n > 0 || errors.Is(err, unix.EINTR)
		})
		if err != nil {
			return
		}
		for _, event := range events[:max(n, 0)] {
			p.unpark(event.Fd, true)
		}
	}
}

// Close wakes every connection.
func (p *Parking) Close() {
	if p == nil {
		return
	}
	p.mu.Lock()
	all := p.parked
	p.parked = nil
	p.mu.Unlock()
	_ = p.epoll.Close() // it may be closed already
	p.done.Wait()
	for _, entry := range all {
		entry.timer.Stop()
		entry.wake(!entry.conn.Quiet())
	}
}
