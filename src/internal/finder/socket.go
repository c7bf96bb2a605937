package finder

import (
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/spinney-net/spinney/src/internal/datagram"
)

// Socket is a UDP socket that answers from the address that it was asked at.
type Socket struct {
	*net.UDPConn
	// Configured is the HOST:PORT that it was opened with.
	Configured string
}

// Listen opens a socket. An empty host stands for every address of both families.
func Listen(address string) (*Socket, error) {
	conn, err := net.ListenPacket("udp", address)
	if err != nil {
		return nil, err
	}
	// Where this fails, the system picks the address to answer from.
	_ = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true)
	return &Socket{conn.(*net.UDPConn), address}, nil
}

type packet struct {
	data []byte
	from netip.AddrPort
	to   net.IP // nil if unknown
}

// read has room for one byte too many, so that an oversized packet shows.
func (s *Socket) read() (packet, error) {
	buf, oob := make([]byte, datagram.MaxSize+1), make([]byte, 64)
	n, oobSize, _, from, err := s.ReadMsgUDPAddrPort(buf, oob)
	if err != nil {
		return packet{}, err
	}
	var control ipv6.ControlMessage
	_ = control.Parse(oob[:oobSize]) // leaves Dst nil if it fails
	return packet{buf[:n], netip.AddrPortFrom(from.Addr().Unmap(), from.Port()), control.Dst}, nil
}

func (s *Socket) write(out datagram.Out, source net.IP) error {
	var oob []byte
	if source.To4() != nil {
		oob = (&ipv4.ControlMessage{Src: source}).Marshal()
	} else if source != nil {
		oob = (&ipv6.ControlMessage{Src: source}).Marshal()
	}
	_, _, err := s.WriteMsgUDPAddrPort(out.Data, oob, out.To)
	return err
}
