<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Send a usage body and an SDP (TS 24.379 14.2.2.2)">
  <send retrans="500"><![CDATA[
    MESSAGE sip:alice@ims.example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:pf@mcptt.example.org>;tag=[pid]
    To: <sip:alice@ims.example.org>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    P-Asserted-Identity: <sip:pf@mcptt.example.org>
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.mcptt-mbms-usage-info+xml

    [usage]
    --part
    Content-Type: application/sdp
    Content-Disposition: render

    [sdp]
    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <mcptt-request-uri type="Normal"><mcpttURI>[user]</mcpttURI></mcptt-request-uri>
    </mcptt-Params></mcpttinfo>
    --part--
  ]]></send>
  <recv response="200"/>
</scenario>
